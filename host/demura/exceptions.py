"""Sharing out the exception table among the cells that their fields cannot serve."""

import numpy as np
from numpy.typing import NDArray

from .sampling import chunks

#: A cell whose flag bits no subpixel has claimed yet.
ANY_PAGE = -1
_ROUNDS = 12
_TRAINING_POINTS = 1 << 13


def share_entries(
    points: NDArray[np.float64],
    needs: NDArray[np.float64],
    pages: NDArray[np.int8],
    page_count: int,
    slots: int,
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Entries shaped (page_count × slots, 2), page by page, and each point's entry, within its page.

    Points are shaped (cells, 2), with distance as error. While there is room each has an entry of its own;
    after that, the entries lie closest round those with the greatest `needs`.
    """
    taken = np.bincount(pages[pages != ANY_PAGE], minlength=page_count)
    if len(points) <= page_count * slots and taken.max() <= slots:
        entries, chosen = np.tile(points[0], (page_count * slots, 1)), np.empty(len(points), np.intp)
        filled = np.zeros(page_count, int)
        for index in np.argsort(pages == ANY_PAGE, kind="stable"):
            page = filled.argmin() if pages[index] == ANY_PAGE else int(pages[index])
            chosen[index] = page * slots + filled[page]
            filled[page] += 1
        entries[chosen] = points
        return entries, chosen

    # The neediest all take part, and of the others a sample that stands for them.
    neediest = np.argsort(needs)[-_TRAINING_POINTS // 4 :]
    thinning = -(-len(points) // _TRAINING_POINTS)
    common = np.setdiff1d(np.arange(0, len(points), thinning), neediest)
    training = np.concatenate([neediest, common])
    weights = np.concatenate([needs[neediest], needs[common] * thinning])
    entries = _k_means(points[training], weights, pages[training], page_count, slots)
    return entries, nearest_entries(points, pages, entries, slots)


def nearest_entries(
    points: NDArray[np.float64], pages: NDArray[np.int8], entries: NDArray[np.float64], slots: int
) -> NDArray[np.intp]:
    entry_pages = np.arange(len(entries)) // slots
    lengths = np.square(entries).sum(axis=1)
    chosen = np.empty(len(points), np.intp)
    for part in chunks(len(points), len(entries)):
        distances = lengths - 2 * points[part] @ entries.T
        if len(entries) > slots:
            page = pages[part, None]
            distances[(page != ANY_PAGE) & (page != entry_pages)] = np.inf
        chosen[part] = distances.argmin(axis=1)
    return chosen


def _k_means(
    points: NDArray[np.float64],
    weights: NDArray[np.float64],
    pages: NDArray[np.int8],
    page_count: int,
    slots: int,
) -> NDArray[np.float64]:
    """Lloyd's method, seeded as k-means++, in which a point may use only its own page's entries."""
    random = np.random.default_rng(0)
    entries = np.tile(points[0], (page_count * slots, 1))
    distances = np.full(len(points), np.square(np.ptp(points, axis=0)).sum() + 1)
    for slot in range(slots):
        for page in range(page_count):
            served = (pages == ANY_PAGE) | (pages == page)
            odds = np.cumsum(weights * distances * served)
            if odds[-1] > 0:
                entry = points[np.searchsorted(odds, random.random() * odds[-1])]
                entries[page * slots + slot] = entry
                np.minimum(distances, np.square(points - entry).sum(axis=1), out=distances, where=served)
    for _ in range(_ROUNDS):
        chosen = nearest_entries(points, pages, entries, slots)
        mass = np.bincount(chosen, weights, len(entries))
        for axis in (0, 1):
            sums = np.bincount(chosen, weights * points[:, axis], len(entries))
            np.divide(sums, mass, out=entries[:, axis], where=mass > 0)
    return entries
