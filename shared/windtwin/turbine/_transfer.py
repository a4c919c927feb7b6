"""The compiled loops of `Response`. Transfers are (outputs, windows, frequencies).

In still air they have one more output, the hub's displacement, and may have one window for all.
"""

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Complexes, Floats
from windtwin.turbine._gains import inverse


@compiled(error_model="numpy")
def per_hub_displacement(hub_force: Complexes, s: Complexes, dashpots: Complexes) -> Complexes:
    """Aerodynamic damping: the hub's own velocity is a wind of the opposite sign.

    `hub_force` is (outputs, frequencies) in still air, and `dashpots` (windows, frequencies).
    """
    found = np.empty((len(hub_force) - 1, *dashpots.shape), np.complex128)
    force, at_hub = np.empty(len(s), np.complex128), hub_force[-1]
    for w in range(len(dashpots)):
        for f in range(len(s)):
            reaction = s[f] * dashpots[w, f]
            force[f] = reaction * inverse(1 + reaction * at_hub[f])
        for o in range(len(found)):
            for f in range(len(s)):
                found[o, w, f] = hub_force[o, f] * force[f]
    return found


@compiled()
def damped(per_hub: Complexes, in_still_air: Complexes) -> Complexes:
    found = np.empty_like(per_hub)
    for o in range(found.shape[0]):
        for w in range(found.shape[1]):
            row = min(w, in_still_air.shape[1] - 1)
            own, hub = in_still_air[o, row], in_still_air[-1, row]
            for f in range(found.shape[2]):
                found[o, w, f] = own[f] - per_hub[o, w, f] * hub[f]
    return found


@compiled()
def with_drag(inertia: Floats, drag: Floats, per_strip: Floats) -> Floats:
    """A wave's whole load, from `drag` as (windows, strips). Transfers are pairs of reals here."""
    found = np.empty((len(inertia), len(drag), inertia.shape[1]))
    for o in range(found.shape[0]):
        for w in range(found.shape[1]):
            total = found[o, w]
            for f in range(len(total)):
                total[f] = inertia[o, f]
            for z in range(drag.shape[1]):
                size, strip = drag[w, z], per_strip[o, z]
                for f in range(len(total)):
                    total[f] += size * strip[f]
    return found


@compiled()
def add_product(total: Floats, spectrum: Floats, first: Complexes, second: Complexes) -> None:
    for o in range(total.shape[0]):
        for w in range(total.shape[1]):
            for f in range(total.shape[2]):
                a, b = first[o, w, f], second[o, w, f]
                total[o, w, f] += spectrum[w, f] * (a.real * b.real + a.imag * b.imag)
