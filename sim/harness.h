// What the harness needs from a Verilated design. Each design supplies these, so the harness is compiled once.
#pragma once
#include <cstdint>

struct PortInfo {
    const char* name;
    void* data;  // little-endian, in whole bytes
    int width;
};

struct Model {
    virtual ~Model() = default;
    virtual void eval() = 0;
    virtual const PortInfo* ports() = 0;  // ends with a null name
    virtual void write_coverage(const char* path) = 0;
};

Model* make_model();
