"""What to build, in sentences and tables."""

import math
from collections.abc import Iterator, Sequence

from raydispatch.analysis.comparison import DataSet
from raydispatch.analysis.layout import TextColumn, TextTable
from raydispatch.analysis.sizing import Addition, Design, Sizing
from raydispatch.analysis.wording import amount, capitalised, listed, percent, scale_for, setting_text
from raydispatch.core.display import Device, Quantity

MOST_DESIGNS = 40


def sizing_findings(sizing: Sizing) -> list[str]:
    if sizing.appraisal and sizing.lacks_figures:
        return [f"There is no verdict on what to build. {sizing.appraisal.without_figures}".rstrip()]
    if not (chosen := sizing.chosen):
        return []
    sentences = [*_verdict(sizing, chosen)]
    sentences += [_adds(sizing, each) for each in sizing.additions if sizing.compares_sizes]
    sentences += [_rival(sizing, chosen, rival) for rival in sizing.rivals]
    return [*sentences, _basis(sizing, chosen)]


def _names(data_sets: Sequence[DataSet]) -> str:
    return f"{listed([*dict.fromkeys(data.name for data in data_sets)])} ({data_sets[0].split})"


def _size(design: Design, device: Device) -> str:
    return ", ".join(amount(n, size.unit) for n, size in zip(design.sizes(device), device.sizes, strict=True))


def _built(design: Design, devices: Sequence[Device]) -> str:
    return listed([f"{d.label} ({_size(design, d)})" for d in devices if design.has(d)]) or "nothing"


def _verdict(sizing: Sizing, chosen: Design) -> Iterator[str]:
    where, built = _names(sizing.choosing), _built(chosen, sizing.devices)
    expected = chosen.yearly("net_gain", sizing.choosing)
    if expected > 0:
        verdict = "Build" if sizing.compares_sizes else "The plant pays"
        yield f"{verdict}: {built}. On {where} it gains {amount(expected)} a year after its capital cost."
    elif not chosen.fixed("investment"):
        yield f"Build nothing. On {where}, no plant that was tried earns its capital cost."
        return
    else:
        which = "even the best plant that was tried" if sizing.compares_sizes else "the plant"
        short = f"falls {amount(-expected)} a year short of its capital cost"
        yield f"Build nothing. On {where}, {which} {short}. It has: {built}."

    gain, payback = chosen.yearly("net_gain", sizing.judging), sizing.payback_years(chosen)
    returns = "never pays back" if math.isnan(payback) else f"pays back in {payback:,.1f} years"
    unseen = sizing.judging != sizing.choosing
    opening = f"On {_names(sizing.judging)}, which chose nothing, it" if unseen else "It"
    yield (
        f"{opening} {'gains' if gain > 0 else 'loses'} {amount(abs(gain))} a year: the investment of "
        f"{amount(chosen.fixed('investment'))} has a net present value of "
        f"{amount(sizing.net_present_value(chosen))}, and {returns}."
    )
    if len(gains := sorted((chosen.gain_by_year(data).value, data.name) for data in sizing.judging)) > 1:
        low, high = (f"{amount(value, sign='+')} on {name}" for value, name in (gains[0], gains[-1]))
        paying = sum(value > 0 for value, _ in gains)
        yield f"Its yearly net gain runs from {low} to {high}, and is above zero on {paying} of {len(gains)}."


def _adds(sizing: Sizing, addition: Addition) -> str:
    equipment, design = addition.equipment, addition.design
    what = _built(design, equipment.devices)
    verb = "adds" if design is sizing.chosen else "would add"
    sentence = (
        f"On {sizing.judging[0].split} data, the {equipment.label} {verb} {amount(addition.adds)} a year "
        f"for a capital cost of {amount(addition.cost)}"
    )
    sentence += (
        f", with {what}." if len(equipment.devices) > 1 else f", at {_size(design, equipment.devices[0])}."
    )
    if addition.adds <= 0:
        return f"{sentence} It breaks even at no price."
    if not addition.cost:
        return sentence
    share = addition.adds / addition.cost
    prices = [
        amount(share * design.settings[price.name], price.unit)
        + f" for {device.label}" * (len(addition.costs) > 1)
        for device in filter(design.has, equipment.devices)
        for price in device.prices
    ]
    return f"{sentence} It breaks even at {percent(share, 0)} of the assumed prices: {listed(prices)}."


def _rival(sizing: Sizing, chosen: Design, rival: Design) -> str:
    changes = sizing.study.manifest.searched_with[rival.group.variant]
    how = listed([f"{key}={setting_text(value)}" for key, value in changes.items()])
    if all(rival.sizes(device) == chosen.sizes(device) for device in sizing.devices):
        return f"Sizing with {how} gives the same answer."
    own, theirs = chosen.fixed("investment"), rival.fixed("investment")
    more = f", {percent(abs(theirs / own - 1), 0)} {'more' if theirs > own else 'less'}" if own else ""
    sentence = f"Sizing with {how} would build {_built(rival, sizing.devices)}, for {amount(theirs)}{more}."
    real, ours = (amount(d.yearly("net_gain", sizing.judging), sign="+") for d in (rival, chosen))
    if math.isfinite(promise := sizing.promise(rival)):
        made = rival.yearly("net_gain", sizing.choosing)
        sentence += (
            f" On {sizing.choosing[0].split} data that promises a net gain of {amount(promise, sign='+')} a "
            f"year. Run as the other plants are, it makes {amount(made, sign='+')}."
        )
    if sizing.judging != sizing.choosing:
        sentence += f" On test data it makes {real}, against {ours} for {chosen.group.label}."
    return sentence


def _basis(sizing: Sizing, chosen: Design) -> str:
    assert sizing.appraisal
    values = [f"{key}={setting_text(chosen.settings[key])}" for key in sizing.appraisal.assumptions]
    return f"These sums rest on {listed(values)}. {sizing.appraisal.note}".rstrip()


def sizing_tables(sizing: Sizing) -> list[TextTable]:
    if not sizing.chosen:
        return []
    best = sorted(sizing.designs, key=lambda design: -design.yearly("net_gain", sizing.choosing))
    designs = [design for design in sizing.designs if design in best[:MOST_DESIGNS]]
    names = [TextColumn("Variant", [design.group.label for design in designs], numeric=False)]
    where = f"an average year of {_names(sizing.judging)}"
    cut = f" These are the best {MOST_DESIGNS} of {len(best):,}." * (len(best) > MOST_DESIGNS)

    sizes = [
        TextColumn(capitalised(device.label), [_size(d, device) * d.has(device) for d in designs])
        for device in sizing.devices
    ]
    paybacks = [(sizing.payback_years(design), design.fixed("investment")) for design in designs]
    money = [
        _money("Investment", [design.fixed("investment") for design in designs]),
        _money("Capital cost", [design.yearly("capital_cost", sizing.judging) for design in designs]),
        _money("Net gain", [design.yearly("net_gain", sizing.judging) for design in designs]),
        _money("Net present value", list(map(sizing.net_present_value, designs))),
        TextColumn(
            "Payback (years)", [f"{y:,.1f}" if y > 0 else "never" * bool(paid) for y, paid in paybacks]
        ),
    ]
    note = "Net gain is net profit less what is earned with nothing built."
    tables = [TextTable(f"Plants, in {where}", names, [*sizes, *money], note + cut)]

    if len(sizing.data_sets) > 1:
        shown = [*dict.fromkeys([*sizing.choosing, *sizing.judging])]
        gains = {data: [design.gain_by_year(data).value for design in designs] for data in shown}
        scale = scale_for((value for column in gains.values() for value in column), digits=3)
        columns = [TextColumn(str(data), [scale(v, "+") for v in column]) for data, column in gains.items()]
        tables.append(TextTable(scale.heading(Quantity(name="", label="Yearly net gain")), names, columns))
    return tables + _device_tables(sizing, where)


def _device_tables(sizing: Sizing, where: str) -> list[TextTable]:
    if not (records := list(sizing.records())):
        return []
    keys = [
        TextColumn(name.capitalize(), [r[name] for r in records], False) for name in ("device", "variant")
    ]
    even = [amount(r["break_even_price"]) if r["break_even_price"] > 0 else "none" for r in records]
    values = [
        TextColumn("Size", [amount(r["size"], r["unit"]) for r in records]),
        _money("Adds", [r["equipment_adds"] for r in records]),
        _money("Capital cost", [r["device_capital_cost"] for r in records]),
        TextColumn("Setting", [r["setting"] for r in records], numeric=False),
        TextColumn("Price", [amount(r["price"]) for r in records]),
        TextColumn("Break-even price", even),
    ]
    note = (
        "Devices that work only together show what they add together. A device's break-even price holds the "
        "others at theirs; none means that it would not pay even if it were free."
    )
    return [TextTable(f"What each device adds, in {where}", keys, values, note)]


def _money(label: str, values: Sequence[float]) -> TextColumn:
    scale = scale_for(values, digits=3)
    return TextColumn(scale.heading(Quantity(name="", label=label)), list(map(scale, values)))
