"""Prints the table of rays that ``beambits.example_channel`` names, traced by the image method.

The base station hangs on the west wall of a town square and faces east, along x. A ray may meet
the ground, and each pair of walls, once. It is a made-up place, and no measurement.
"""

import itertools

import numpy as np

LIGHT_M_S, CARRIER_HZ = 299_792_458, 28e9
EAST, SOUTH, NORTH, HEIGHT = 120, -60, 45, 10  # Metres from the base station's foot.
USERS = [(35, 30), (60, -45), (90, 12), (110, -30), (25, -12), (75, 38), (100, -52), (55, 2)]
BLOCKED_DB = {0: 12, 4: 20, 7: 8}  # Of direct rays, by a tree or a body.
PERMITTIVITY = 5.3  # Of concrete.


def reflection(cosine, *, in_plane):
    """Fresnel's coefficient, for a field in the plane of incidence or across it."""
    root, near = np.sqrt(PERMITTIVITY - 1 + cosine**2), cosine * (PERMITTIVITY if in_plane else 1)
    return (near - root) / (near + root)


print("user,gain_db,phase_deg,azimuth_deg,zenith_deg,delay_ns")
for user, (x, y) in enumerate(USERS):
    images = [x, 2 * EAST - x], [y, 2 * SOUTH - y, 2 * NORTH - y], [1.5 - HEIGHT, -1.5 - HEIGHT]
    for chosen in itertools.product(*map(enumerate, images)):
        mirrored, image = np.transpose(chosen)
        length = np.linalg.norm(image)
        gain = LIGHT_M_S / CARRIER_HZ / (4 * np.pi * length)
        for axis in np.flatnonzero(mirrored):  # The field is vertical.
            gain *= reflection(abs(image[axis]) / length, in_plane=axis == 2)
        gain_db = 20 * np.log10(abs(gain)) - BLOCKED_DB.get(user, 0) * (not mirrored[:2].any())
        phase = 180 * (gain < 0) - 360 * length * CARRIER_HZ / LIGHT_M_S
        azimuth, zenith = np.degrees([np.arctan2(image[1], image[0]), np.arccos(image[2] / length)])
        figures = gain_db, phase % 360, azimuth, zenith, 1e9 * length / LIGHT_M_S
        print(user, *(f"{each:.2f}" for each in figures), sep=",")
