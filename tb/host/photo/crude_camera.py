"""A second simulated camera, unlike the product's: hard-edged point samples, blurred afterwards."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter


@dataclass
class CrudeCamera:
    width: int
    height: int
    magnification: float = 5.0
    degrees: float = 2.0
    keystone: float = 0.04
    barrel: float = 0.03
    fill: float = 0.8
    samples: int = 3
    blur: float = 0.7
    noise: float = 0.004
    seed: int = 0

    def __post_init__(self):
        turn = np.radians(self.degrees)
        cos, sin = np.cos(turn), np.sin(turn)
        sides = abs(cos) * self.height + abs(sin) * self.width, abs(cos) * self.width + abs(sin) * self.height
        self.shape = tuple(int(side * self.magnification * 1.2) + 20 for side in sides)
        y, x = (np.indices([side * self.samples for side in self.shape]) + 0.5) / self.samples
        radius = np.hypot(self.width, self.height) / 2
        x, y = (
            (part - side * 0.49) / self.magnification / radius
            for part, side in ((x, self.shape[1]), (y, self.shape[0]))
        )
        stretch = (1 + self.barrel * ((x - 0.1) ** 2 + y**2)) / (1 + self.keystone * (x + 0.5 * y))
        u = (cos * x + sin * y) * stretch * radius + self.width / 2
        v = (cos * y - sin * x) * stretch * radius + self.height / 2
        self.emits = (u >= 0) & (u < self.width) & (v >= 0) & (v < self.height)
        self.emits &= np.maximum(abs(u % 1 - 0.5), abs(v % 1 - 0.5)) <= self.fill / 2
        self.pixel = np.clip(v.astype(int), 0, self.height - 1), np.clip(u.astype(int), 0, self.width - 1)
        self.random = np.random.default_rng(self.seed)

    def photograph(self, light, exposure=0.6):
        fine = light.sum(axis=2)[self.pixel] * self.emits
        image = fine.reshape(self.shape[0], self.samples, self.shape[1], self.samples).mean(axis=(1, 3))
        image = gaussian_filter(image, self.blur) * (1 + self.random.normal(0, self.noise, self.shape))
        counts = image * exposure * 65535 + 600 + self.random.normal(0, 10, self.shape)
        return np.rint(np.clip(counts, 0, 65535)).astype(np.uint16)
