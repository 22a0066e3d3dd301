"""Which group each home is in, and what each group drew in each quarter-hour."""

from collections.abc import Mapping

from aggregator.store.sql import Tables, upsert


class GroupTables(Tables):
    def members(self) -> dict[str, str]:
        return dict(self._sql.execute("SELECT home, name FROM group_members").fetchall())

    def place(self, groups: Mapping[str, str], epoch: int) -> None:
        self._sql.executemany(
            upsert("group_members", "home", "name, since"), [(*each, epoch) for each in groups.items()]
        )
