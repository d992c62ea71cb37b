"""A slab that is held at Cs on one face: its case, and its exact profiles and uptake."""

import numpy as np
from exact import invert_all

T, X = (grid.ravel() for grid in np.meshgrid([1.0, 4, 16], np.linspace(0.05, 0.6, 6), indexing="ij"))


def slab(alpha=0.9, k=0.1, time=1.0, length=1.0):
    """In units that are so many times smaller."""
    return {
        "parameters": {"D": k * length**2 / time**alpha, "Cs": 1.0},
        "mesh": {"shape": "interval", "size": length, "cells": 30, "element": "p2"},
        "model": {"alpha": alpha, "diffusivity": "D"},
        "boundary": {"left": {"value": "Cs"}},
        "time": {"end": 16 * time},
    }


def profile(t=T, x=X, alpha=0.7, k=0.02):
    def transform(s, x):
        q = np.sqrt(s**alpha / k)
        return (np.exp(-q * x) + np.exp(-q * (2 - x))) / (1 + np.exp(-2 * q)) / s

    return invert_all(lambda s: transform(s, np.asarray(x)), np.asarray(t, float))


def uptake(t, alpha=0.7, k=0.02):
    return invert_all(lambda s: np.tanh(np.sqrt(s**alpha / k)) / np.sqrt(s**alpha / k) / s, np.asarray(t))


def noise(size, count=None, seed=0):
    return np.random.default_rng(seed).normal(0, size, count or len(T))


def values(found):
    return [own.value for own in found.parameters.values()]


def holds(found, truth):
    return all(
        own.ci95[0] < true < own.ci95[1] for own, true in zip(found.parameters.values(), truth, strict=True)
    )


def write(path, header, *columns):
    np.savetxt(path, np.transpose(columns), header=header, delimiter=",", comments="", fmt="%.10g")
    return str(path)
