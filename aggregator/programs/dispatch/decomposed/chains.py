"""Solves many block-tridiagonal systems at once. Arrays are by slot first and by home last."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from aggregator.programs.dispatch.decomposed.batches import Singles
from hearth_runtime.slots import Floats

_MOST_ELIMINATED_ROWS = 4
_NEGLIGIBLE = 1e-10


def factorise(blocks: Singles, level_give: Singles, kept: Singles) -> None:
    """Turns `blocks` into the inverses of the pivots.

    A level adds give * [[1, -kept], [-kept, kept^2]] to its slot and the next. Most of that cancels, and single
    precision would lose what is left, so this step alone is in double.
    """
    if (rows := len(kept)) == 1:
        return _factorise_numbers(blocks[:, 0], level_give, kept)
    kept_twice = kept[:, None].astype(float) * kept
    pivot = np.zeros(blocks.shape[1:])
    diagonal = pivot.reshape(rows * rows, -1)[:: rows + 1]
    for block, single_give in zip(blocks, level_give, strict=True):
        give = single_give.astype(float)
        pivot += block
        diagonal += give
        _invert(pivot)
        block[:] = pivot
        pivot *= give
        pivot *= -give[:, None]
        diagonal += give
        pivot *= kept_twice
    return None


def solve(inverses: Singles, links: Singles, values: Singles) -> None:
    """In place. Between slots t and t+1 the matrix has -diag(links[t])."""
    times = _times if values.shape[1] > 1 else np.multiply
    pivots = inverses if values.shape[1] > 1 else inverses[:, 0]
    before = values[0] = times(pivots[0], values[0])
    for pivot, link, value in zip(pivots[1:], links, values[1:], strict=False):
        carried = link * before
        carried += value
        before = times(pivot, carried, out=value)
    for pivot, link, value in zip(pivots[-2::-1], links[-2::-1], values[-2::-1], strict=True):
        value += times(pivot, link * before)
        before = value


def summed_inverse(inverses: Singles, links: Singles, vectors: Singles, firsts: NDArray[np.intp]) -> Singles:
    """For slots t and s, the sum of vectors[t] @ inverse[t, s] @ vectors[s] over each run of homes from `firsts`.

    inverse[t, s] is carry[t] @ ... @ carry[s-1] @ inverse[s, s]. For all t in one half of a span and s in the other,
    that product splits at the middle, so the sum is one matrix product. Spans double until one covers all slots.
    The result is packed: the diagonal, and then those products.
    """
    slots, rows, homes = vectors.shape
    padded = 1 << (slots - 1).bit_length()
    carry = np.zeros((padded, rows, rows, homes), np.float32)
    left, right = np.zeros((2, padded, rows, homes), np.float32)
    carry[:slots], own = inverses * links[:, None], inverses.copy()
    for slot in range(slots - 2, -1, -1):
        own[slot] += _product(_product(carry[slot], own[slot + 1]), carry[slot].swapaxes(0, 1))
    right[:slots] = np.einsum("tijn,tjn->tin", own, vectors)
    left[:slots] = np.einsum("tin,tijn->tjn", vectors, carry[:slots])
    packed = [np.add.reduceat(np.einsum("tin,tin->tn", right[:slots], vectors), firsts, axis=1).T]
    runs = [slice(*ends) for ends in pairwise([*(rows * firsts).tolist(), rows * homes])]
    for span, pairs in _spans(slots):
        lefts, rights = (each.reshape(-1, 2, span, rows, homes)[:pairs] for each in (left, right))
        early, late = (each.swapaxes(2, 3).reshape(pairs, span, -1) for each in (lefts[:, 0], rights[:, 1]))
        across, late = np.empty((len(runs), pairs, span, span), np.float32), late.swapaxes(1, 2)
        for run, product in zip(runs, across, strict=True):
            np.matmul(early[..., run], late[:, run], out=product)
        packed.append(across.reshape(len(runs), -1))
        if 2 * span < padded:
            lefts[:, 0] = np.einsum("psin,pijn->psjn", lefts[:, 0], carry[1::2][:pairs])
            rights[:, 1] = np.einsum("pijn,psjn->psin", carry[::2][:pairs], rights[:, 1])
            carry = _product(carry[::2], carry[1::2])
            # Many processors are slow on numbers that are about to underflow.
            carry *= np.abs(carry) > _NEGLIGIBLE
    return np.concatenate(packed, axis=1)


def unpacked(packed: Singles, slots: int) -> Floats:
    """The matrices that `summed_inverse` gives."""
    padded = 1 << (slots - 1).bit_length()
    places, first = np.diag(np.arange(padded)), slots
    for span, pairs in _spans(slots):
        block = first + np.arange(pairs * span**2).reshape(pairs, span, span)
        places.reshape(-1, 2, span, padded // (2 * span), 2, span)[range(pairs), 0, :, range(pairs), 1] = block
        first += block.size
    return packed.take(np.maximum(places, places.T)[:slots, :slots], axis=1).astype(float)


def _spans(slots: int) -> list[tuple[int, int]]:
    """Each length of a half, and how many pairs of halves reach into the slots with both."""
    return [(1 << at, (slots + (1 << at) - 1) >> at + 1) for at in range((slots - 1).bit_length())]


def _factorise_numbers(blocks: Singles, level_give: Singles, kept: Singles) -> None:
    """With one storage there is a form in which nothing cancels."""
    passed, kept_twice = np.zeros_like(kept), kept**2
    for block, give in zip(blocks, level_give, strict=True):
        passed += block
        np.reciprocal(passed + give, out=block)
        passed *= block * give * kept_twice


def _times(matrix: Singles, vector: Singles, out: Singles | None = None) -> Singles:
    return np.asarray(np.einsum("ijn,jn->in", matrix, vector, out=out))


def _product(left: Singles, right: Singles) -> Singles:
    if left.shape[-2] <= _MOST_ELIMINATED_ROWS:
        return np.asarray(np.einsum("...ijn,...jkn->...ikn", left, right))
    left, right = (np.ascontiguousarray(np.moveaxis(each, -1, -3)) for each in (left, right))
    return np.moveaxis(left @ right, -3, -1)


def _invert(block: Floats) -> None:
    """In place. The blocks are positive definite, so they need no pivoting."""
    if len(block) == 2:
        scale = 1 / (block[0, 0] * block[1, 1] - block[0, 1] ** 2)
        block[0, 0], block[1, 1] = block[1, 1] * scale, block[0, 0] * scale
        block[0, 1] = block[1, 0] = block[0, 1] * -scale
    elif len(block) > _MOST_ELIMINATED_ROWS:
        block[:] = np.linalg.inv(block.transpose(2, 0, 1)).transpose(1, 2, 0)
    else:
        for at in range(len(block)):
            column = block[:, at].copy()
            block[:, at] = 0
            block[at, at] = 1
            row = block[at] / column[at]
            block -= column[:, None] * row
            block[at] = row
