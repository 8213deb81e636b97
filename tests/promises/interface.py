"""The public interface as a flat list of entries, and whether one such list keeps the promises of another.

An entry's name says what it is, as in "member Plan.apply". Its value is the part that a program can rely on.
"""

import contextlib
import functools
import inspect
import io
import json
import re
from unittest import mock

import pandapower as pp
import pandas as pd
import samples

import pp_reserve as ppr
from pp_reserve.cli import main, parser

# Only the studies make these, so their constructors are no promise.
NOT_CONSTRUCTED = {"Plan", "Readiness"}
PROTOCOLS = ("__getitem__", "__iter__", "__contains__")
STUDY_TABLES = ("", "[[profiles]]", "[options]", "[gas]", "[gas.demand]", "[scenarios]", "[scenarios.weather]")
STUDY_TABLES += ("[[scenarios.given]]", "[robustness]", "[opportunity]", "[sizing]", "[readiness]", "[dispatch]")
STUDY_TABLES += ("[[dispatch.actuals]]", "[frequency]", "[phases]", "[resilience]")
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def broken(promised, today):
    """In words, each promised entry that today's entries do not keep."""
    found = []
    for entry, value in promised.items():
        if entry not in today:
            found.append(f"{entry}: it is gone")
        elif isinstance(value, list) and isinstance(today[entry], list):
            found += [f"{entry}: {fault}" for fault in signature_faults(value, today[entry])]
        elif value != today[entry]:
            found.append(f"{entry}: it was {value!r}, and is {today[entry]!r}")
    return found


def signature_faults(promised, today):
    """Parameters are [name, kind] if they are required or variadic, and else [name, kind, default]."""
    places = {name: place for place, (name, *_) in enumerate(today)}
    for place, (name, kind, *default) in enumerate(promised):
        if kind in VARIADIC:
            if kind not in [parameter[1] for parameter in today]:
                yield f"it no longer takes any {name}"
            continue
        if name not in places:
            yield f"{name} is gone"
            continue
        _, kind_today, *default_today = today[places[name]]
        if kind_today not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} has become {kind_today}"
        elif kind in BY_POSITION and places[name] != place:
            yield f"{name} has moved"
        if default and default_today != default:
            yield f"{name} has lost its default {default[0]}"
    known = {name for name, *_ in promised}
    for name, kind, *default in today:
        if name not in known and kind not in VARIADIC and not default:
            yield f"{name} is new and required"


def signature(function):
    found = []
    for parameter in inspect.signature(function).parameters.values():
        default = parameter.default
        default = int(default) if isinstance(default, float) and default.is_integer() else default
        found.append([parameter.name, parameter.kind.name, *([] if default is parameter.empty else [repr(default)])])
    return found


def names():
    found = {"name __version__": type(ppr.__version__).__name__}
    for name in ppr.__all__:
        public = getattr(ppr, name)
        found[f"name {name}"] = "class" if inspect.isclass(public) else "function"
        if name not in NOT_CONSTRUCTED:
            with contextlib.suppress(ValueError):  # an exception without a constructor of its own
                found[f"call {name}"] = signature(public)
        if inspect.isclass(public) and issubclass(public, BaseException):
            found |= {f"base {name}({base.__name__})": True for base in public.__mro__[1:-1]}
    return found


def members(words, study):
    """Of an instance of every class. A result's class goes by what makes it, since its own name is not public."""
    results, problem = samples.results(), ppr.Problem("load", "p_mw", 0, "it is missing", "Give it")
    secured = samples.security_results()
    instances = [
        *samples.rules(),
        *samples.security_rules(),
        *(secured[kind] for kind in ("frequency", "phases", "resilience")),
        *samples.OUTLOOKS,
        results["plan"],
        results["readiness"],
        ppr.Dispatcher(results["plan"], step="30min"),
        ppr.Candidate("pv", 0, 0.1),
        ppr.VariabilityContract(0.1, 5),
        ppr.Scenarios([samples.profiles()]),
        ppr.Panel(),
        ppr.Turbine(),
        problem,
        ppr.InputError([problem]),
        ppr.InfeasibleError("no plan"),
    ]
    owners = {type(instance).__name__: instance for instance in instances}
    owners |= {f"{kind}()": results[kind] for kind in ("dispatch", "robustness", "opportunity")}
    owners |= {"schedule_stochastic()": results["stochastic"], "size()": results["sizing"]}
    owners["Readiness.remedied()"] = secured["remedies"].remedied()
    owners["load_study()"] = ppr.load_study(study)
    found = {"member GasSupply.from_multinet": signature(ppr.GasSupply.from_multinet)}  # an instance needs pandapipes
    for owner, instance in owners.items():
        for name in dir(instance):
            if name in PROTOCOLS:
                found[f"member {owner}.{name}"] = True
            elif name in words and not name.startswith("_") and not hasattr(Exception, name):
                member = inspect.getattr_static(instance, name, None)
                is_method = inspect.isroutine(member) and not isinstance(member, functools.cached_property)
                found[f"member {owner}.{name}"] = signature(getattr(instance, name)) if is_method else "value"
        if isinstance(instance, ppr.Plan):
            found[f"base {owner}(Plan)"] = True
    return found


def columns(words):
    results = samples.results()
    secured = samples.security_results()
    plan, ran, sizing = results["plan"], results["dispatch"], results["sizing"]
    curve = ppr.robustness_curve(samples.microgrid(), samples.profiles(), [0.05], network="none")
    set_points = ppr.Dispatcher(plan, step="30min").step(samples.measurements().iloc[0].to_dict())
    labels = {
        "Plan.check()": results["missed"].check().columns,
        "Plan.costs": [*plan.costs.index, *results["missed"].costs.index],
        "Plan.variability": [*plan.variability.columns, *plan.variability.index],
        **{f"Plan.{name}": getattr(plan, name).columns for name in ("prices", "sufficiency", "shortfall")},
        "Readiness.steps": results["readiness"].steps.columns,
        "dispatch().costs": ran.costs.index,
        "dispatch().steps": ran.steps.columns,
        "dispatch().indices": ran.indices.index,
        "size().costs": sizing.costs.index,
        "robustness_curve()": curve.columns,
        "Plan.outages": secured["secured"].outages.columns,
        "Readiness.remedies()": secured["remedies"].remedies().columns,
        "Phases.check()": secured["phases"].check().columns,
        **{
            f"{type(own).__name__}.{name}": table.columns
            for own in (secured["frequency"], secured["phases"], secured["resilience"])
            for name in sorted(words & set(dir(own)))
            if isinstance(table := getattr(own, name), pd.DataFrame)
        },
    }
    found = {f"label {owner}[{label}]": True for owner, given in labels.items() for label in given if label in words}
    # The manual describes these without spelling each of them out.
    labels = {"Plan.boundaries": plan.boundaries.columns, "Dispatcher.step()": set_points.index}
    found |= {f"label {owner}[{label}]": True for owner, given in labels.items() for label in given}
    for kind in ("plan", "missed", "evaluated", "dispatch"):
        found |= {f"table {kind}[{table}, {column}]": True for table, column in results[kind] if column in words}
    return found


def components(words):
    found = {}
    for model in samples.models():
        for name in sorted(words):
            if name in ("steps", "times", "step_h") and hasattr(model, name):
                found[f"model {name}"] = True
            elif name in ("p_mw", "q_mvar", "on", "reserve_up_mw", "reserve_down_mw", "e_mwh"):
                with contextlib.suppress(AttributeError, KeyError):
                    found[f"model {name}[table, index, step]"] = getattr(model, name)["storage", 0, 1] is not None
            elif (component := model.component(name)) is not None:
                found[f"model {name}"] = component.ctype.__name__
    return found


def study_keys(words, folder):
    """A key is known if the study is not faulted for it as it is for a made-up one."""
    found, path = {}, folder / "keys.toml"
    for table in STUDY_TABLES:
        path.write_text("\n".join([table, *(f"{word} = 0" for word in sorted({*words, "made_up"}))]), encoding="utf-8")
        try:
            ppr.load_study(path)
        except ppr.InputError as error:
            faults = {(str(problem.column).split(".")[-1], problem.message) for problem in error.problems}
        (unknown,) = (message for key, message in faults if key == "made_up")
        place = table or "(top)"
        found |= {f"study {place} {word}": True for word in words if (word, unknown) not in faults}
    return found


def printed(function, arguments):
    """What the call returns or exits with, and its standard output."""
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()):
        try:
            answer = function([str(argument) for argument in arguments])
        except SystemExit as ending:
            answer = ending.code
    return answer, output.getvalue()


def command_line(top):
    """Subcommands and flags as the help lists them, and what parsing makes of them."""

    def parsed(*arguments):
        return getattr(printed(top.parse_args, arguments)[0], "__dict__", None)

    found = {"command --version": printed(top.parse_args, ["--version"])[0] == 0}
    for command in re.findall(r"^ {4}(\w+)", top.format_help(), re.MULTILINE):
        given = ["first", "second", "third"]
        accepted = [given[:count] for count in range(len(given) + 1) if parsed(command, *given[:count])]
        if not accepted:  # it has a required flag
            continue
        defaults, filled = parsed(command, *accepted[0]), parsed(command, *accepted[-1])
        filled_by = {
            str(word): name for name, own in filled.items() for word in (own if isinstance(own, list) else [own])
        }
        found[f"command {command}"] = [
            [word, "POSITIONAL_ONLY", *([] if word in accepted[0] else [str(defaults[filled_by[word]])])]
            for word in accepted[-1]
        ]
        for flag in re.findall(r"(?:^  |, )(--?[a-z][\w-]*)", printed(top.parse_args, [command, "-h"])[1], re.M):
            for value in ([], ["7"]):
                if changed := parsed(command, *accepted[0], flag, *value):
                    default = [str(defaults[name]) for name in defaults if changed[name] != defaults[name]]
                    found[f"command {command} {flag}"] = {"takes_value": bool(value), "default": ", ".join(default)}
                    break
    return found


def write_study(folder):
    pp.to_json(samples.microgrid(), str(folder / "net.json"))
    study = folder / "study.toml"
    lines = ["format_version = 1", 'net = "net.json"', "elements.sgen.max_p_mw = 0.4", 'options.network = "none"']
    study.write_text("\n".join(lines), encoding="utf-8")
    return study


def exit_statuses(study):
    run = ["run", study, "-o", study.with_name("out")]
    cases = {
        "all is met": run,
        "bad input": [*run, "--gap", "-1"],
        "bad usage": ["run"],
        "a requirement is missed": [*run, "--set", 'reserve=[{rule = "FixedReserve", up_mw = 10}]'],
        "no plan exists": [*run, "--set", "elements.load.p_mw=50", "--set", "elements.load.shed_cost_per_mwh=nan"],
    }
    found = {}
    for case, arguments in cases.items():
        found[f"exit {case}"], text = printed(main, [*arguments, "--json"])
        found |= {f"json {case}: {key}": True for key in json.loads(text or "{}")}

    def leave(status):
        raise SystemExit(status)

    with mock.patch("pathlib.Path.open", side_effect=KeyboardInterrupt), mock.patch("os._exit", leave):
        found["exit interrupted"] = printed(main, run)[0]  # as it reads the study
    return found


def describe(words, folder):
    """Every entry. Of members, labels, components and study keys, only those among the `words` are looked for."""
    study = write_study(folder)
    found = names() | members(words, study) | columns(words) | components(words) | study_keys(words, folder)
    return found | command_line(parser()) | exit_statuses(study)


def words_in(text):
    return set(re.findall(r"[A-Za-z]\w*", text, re.ASCII))
