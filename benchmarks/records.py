"""The rows of a side-by-side run, kept in a CSV file so that the run can resume."""

import csv
from dataclasses import asdict, dataclass, fields
from pathlib import Path


@dataclass(frozen=True)
class Record:
    week: str
    method: str
    group: str
    referee: str  # "accepted", "rejected" or "not asked"
    machine: str
    exit_status: float
    best_known: float
    seconds: float
    peak_mb: float
    objective: float | None  # None if the method wrote no schedule
    bound: float | None
    gap: float | None

    @property
    def gain(self) -> float | None:
        """Over the best known objective, as a share. A rejected schedule counts as none."""
        if self.objective is None or self.referee == "rejected":
            return None
        return (self.objective - self.best_known) / abs(self.best_known)


def read_records(path: Path) -> list[Record]:
    if not path.exists():
        return []
    texts = {field.name for field in fields(Record) if field.type is str}
    with path.open(newline="", encoding="utf-8") as file:
        return [
            Record(
                **{key: cell if key in texts else float(cell) if cell else None for key, cell in row.items()}
            )
            for row in csv.DictReader(file)
        ]


def append_record(path: Path, record: Record) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(asdict(record)))
        if file.tell() == 0:
            writer.writeheader()
        writer.writerow(asdict(record))
