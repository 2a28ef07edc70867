"""The names that CCSDS, its SANA registries, STK, GMAT and Orekit give to the frames that we support."""

import re
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from ..orbits import EARTH_FIXED, rtn_frame, tnw_axes

# Patterns for a name in capitals, without punctuation and without the word "Earth".
_FRAMES = {
    "EME2000": r"(M?EME|MEANOF)?J2(000|K)|M?EME2(000|K)|MJ2000EQ",
    "GCRF": r"GCR(S|F\d?)",
    "ICRF": r"ICR(S|F\d?)",
    "TEME": r"TEME(OFDATE)?",
    "TOD": r"TOD(EQ)?|TRUEOFDATE|TETE",
    "MOD": r"MOD(EQ)?|(MEAN|MEME)OFDATE",
    # These differ by the motion of the pole at most, some 15 m, which needs data that we do not have.
    EARTH_FIXED: r"ITRS|ITRF(\d\d|\d{4})?|IG[SB]\d\d|WGS84|(BODY)?FIXED|ECE?F|ECR"
    r"|TDR|GRC|EFG|GTOD|PEF|TIR[SF]",
}
_OF_EPOCH = {"TEME": r"TEMEOFEPOCH", "TOD": r"TOE(EQ)?|TRUEOFEPOCH", "MOD": r"MOE(EQ)?|(MEAN|MEME)OFEPOCH"}
_AMBIGUOUS = ("ECI", "INERTIAL", "MEME")
_LOCAL_FRAMES = {
    "RTN": r"RTN|RSW|RIC|QSW|UVW",
    "TNW": r"TNW",
    "NTW": r"NTW|TVN",
    "VNC": r"VNC|VNB",
    "LVLH": r"LVLH(CCSDS)?|VVLH",
}


class Frame(NamedTuple):
    """By our name for it. One that is `of_epoch` means nothing without a `REF_FRAME_EPOCH`."""

    name: str
    of_epoch: bool = False

    @property
    def is_local(self) -> bool:
        return self.name in _LOCAL_FRAMES


def frame_named(key: str, text: str, local: bool = False) -> Frame:
    """The frame that a message gives under this key. A burn's may be `local` to the orbit."""
    plain = re.sub(r"[\W_]|EARTH", "", text.upper())
    # To an impulse, a frame that turns and one that is frozen at that instant are the same.
    tables = [(_FRAMES, ""), (_OF_EPOCH, ""), *[(_LOCAL_FRAMES, "(INERTIAL|ROTATING)?")] * local]
    for table, suffix in tables:
        for name, pattern in table.items():
            if re.fullmatch(f"({pattern}){suffix}", plain):
                return Frame(name, table is _OF_EPOCH)
    if plain in _AMBIGUOUS:
        raise InputError(
            f"{key} = {text[:40]} may be any of several frames, tens of kilometres apart; "
            "name it as EME2000, GCRF, TEME, TOD or MOD"
        )
    supported = ", ".join([*_FRAMES, *(_LOCAL_FRAMES if local else ())])
    raise InputError(f"{key} = {text[:40]} is not supported, only {supported} and their other names")


def local_axes(name: str, state: Floats) -> Floats:
    """As rows. CCSDS's LVLH has z toward Earth, and y against the angular momentum."""
    radial, transverse, normal = rtn_frame(state)[0]
    along, inward, _ = tnw_axes(state)
    axes = {
        "RTN": (radial, transverse, normal),
        "TNW": (along, inward, normal),
        "NTW": (-inward, along, normal),
        "VNC": (along, normal, -inward),
        "LVLH": (transverse, -normal, -radial),
    }
    return np.stack(axes[name])
