"""Which of a table's columns become channels, and under what names."""

from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.assembly import channels
from trslds.readers.assembly.curation import curated
from trslds.readers.faults import left_out, listing, quoted
from trslds.readers.names import split_items
from trslds.readers.options import ReadOptions
from trslds.readers.tables.roles import Roles
from trslds.readers.tables.table import Table


def chosen_columns(roles: Roles, free: list[int], options: ReadOptions) -> tuple[list[int], list[str], list[Note]]:
    """The columns and their names. Positions in the options count all `free` columns, bookkeeping included."""
    table, reasons = roles.table, dict(roles.books.reasons)
    _refuse_roles(table, roles, options)
    names = _names(roles, free, options)
    keep = channels.kept(names, options)
    if options.channels is None:
        placed = bool(roles.clocks) or roles.trial is not None
        data = [free[index] for index in keep if free[index] not in reasons]
        if len(remarks := [at for at in data if table.is_remark(at, placed)]) < len(data):
            reasons |= dict.fromkeys(remarks, "text")
    asked = {item.casefold() for item in split_items(options.channels or (), names)}
    spare = {free[at] for at in keep if free[at] in reasons and not asked & {names[at].casefold(), str(at)}}
    if not (keep := [index for index in keep if free[index] not in spare]):
        raise no_data(table)
    keep, notes = curated(keep, names, table.curation and [table.curation[at] for at in free], options)
    unused = sorted(spare - {roles.animal, roles.books.sub_frame, *roles.clocks[:1], *roles.beside})
    for reason in dict.fromkeys(reasons[at] for at in unused):
        notes += left_out((table.names[at] for at in unused if reasons[at] == reason), reason, "channels")
    return [free[index] for index in keep], [names[index] for index in keep], notes


def _names(roles: Roles, free: list[int], options: ReadOptions) -> list[str]:
    """`channel_names` may name the bookkeeping too, or the channels alone."""
    table, data = roles.table, [at for at in free if at not in roles.books.reasons]
    if options.channel_names and len(split_items(options.channel_names)) == len(data) < len(free):
        given = dict(zip(data, channels.named(None, len(data), options), strict=True))
        return [given.get(at, table.names[at]) for at in free]
    return channels.named([table.header[at] for at in free] if table.header else None, len(free), options)


def no_data(table: Table) -> InputError:
    return InputError(f"has no column of data beside {listing(map(quoted, table.names))}", "file")


def _refuse_roles(table: Table, roles: Roles, options: ReadOptions) -> None:
    placing = {table.names[at].casefold() for at in range(len(table.names)) if at not in roles.free}
    for name in split_items(options.channels or (), table.names) if table.header else ():
        if name.casefold() in placing and not name.isdecimal():
            raise InputError(f"{quoted(name)} places the rows, so cannot be a channel", "channels")
