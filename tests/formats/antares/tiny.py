"""An invented Antares study of one week: gas in the north at 10, oil in the south at 50, and a link."""

import zipfile

import numpy as np

GENERAL = "settings/generaldata.ini"
NORTH, SOUTH = (f"input/thermal/clusters/{area}/list.ini" for area in ("north", "south"))
LOAD, LINKS = "input/load/series/load_south.txt", "input/links/north/properties.ini"
GAS = "input/thermal/series/north/gas/series.txt"
BINDINGS, HYDRO = "input/bindingconstraints/bindingconstraints.ini", "input/hydro/hydro.ini"
STORAGE = "input/st-storage/clusters/north/list.ini"
BATTERY = "[b]\ninjectionnominalcapacity = 5\nwithdrawalnominalcapacity = 6\nreservoircapacity = 40\n"
BUILDER = "settings/scenariobuilder.dat"
BUILDER_ON = "custom-scenario = true\nactive-rules-scenario = default ruleset\n"
COST = 168 * (30 * 10 + 50 * 50)


def rows(*values, count=8760):
    return ("\t".join(map(str, values)) + "\n") * count


def _cluster(name, cost):
    return f"[{name}]\nname = {name}\nunitcount = 2\nnominalcapacity = 50\n" + "".join(
        f"{key} = {cost}\n" for key in ("marginal-cost", "market-bid-cost")
    )


FILES = {
    "study.antares": "[antares]\nversion = 880\ncaption = Tiny\n",
    GENERAL: "[general]\nmode = Economy\nnbyears = 1\nsimulation.start = 1\nsimulation.end = 7\n",
    "input/areas/list.txt": "South\nNorth\n",
    "input/thermal/areas.ini": "[unserverdenergycost]\nnorth = 1000\nsouth = 1000\n",
    "input/load/series/load_north.txt": "",
    LOAD: rows(80),
    NORTH: _cluster("Gas", 10),
    SOUTH: _cluster("Oil", 50),
    GAS: rows(100),
    "input/thermal/series/south/oil/series.txt": rows(100),
    "input/thermal/prepro/north/gas/modulation.txt": rows(1, 1, 1, 0),
    "input/thermal/prepro/south/oil/modulation.txt": rows(1, 1, 1, 0),
    LINKS: "[south]\ntransmission-capacities = enabled\n",
    "input/links/north/south_parameters.txt": "",
    "input/links/north/capacities/south_direct.txt": rows(30),
    "input/links/north/capacities/south_indirect.txt": rows(20),
}


def firsts(series, years):
    return [series.of(year)[0] for year in range(years)]


def draws(seed, *shape):
    return np.random.RandomState(seed).randint(0, 2**32, shape, np.uint32) / (2**32 - 1)


def more(name, text):
    """A change that adds lines to a file; of a repeated key, the last counts."""
    return {name: FILES[name] + text + "\n"}


def _files(changes):
    merged = FILES | (changes or {})
    return {
        name: text.encode() if isinstance(text, str) else text
        for name, text in merged.items()
        if text is not None
    }


def write_folder(folder, changes=None):
    """A change to None removes the file."""
    for name, data in _files(changes).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


def write_zip(path, changes=None, prefix="", method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in _files(changes).items():
            archive.writestr(prefix + name, data)
    return path
