"""Running exported code. Each player takes rows of (manual, r, y, u) and gives, for each, u and whether it was good.

The first row only starts the controller.
"""

import re
import runpy
import shutil
import subprocess
from collections import ChainMap

import numpy as np
import pytest

DRIVER = """\
#include <stdio.h>
#include "loop_controller.h"

static int fill(double *x, int count)
{
    for (int i = 0; i < count; i++)
        if (scanf("%lf", &x[i]) != 1)
            return 0;
    return 1;
}

int main(void)
{
    loop_state state;
    double manual, r[LOOP_N_SETPOINTS], y[LOOP_N_READINGS], u[LOOP_N_INPUTS];
    for (int k = 0; fill(&manual, 1); k++) {
        if (!fill(r, LOOP_N_SETPOINTS) || !fill(y, LOOP_N_READINGS) || !fill(u, LOOP_N_INPUTS))
            return 1;
        if (k == 0) {
            loop_init(&state, y, u);
            continue;
        }
        const int good = manual ? loop_manual(&state, r, y, u) : loop_step(&state, r, y, u);
        for (int j = 0; j < LOOP_N_INPUTS; j++)
            printf("%.17g ", u[j]);
        printf("%d\\n", good);
    }
    return 0;
}
"""
STRICT = ["-std=c99", "-O2", "-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Wconversion", "-Werror"]


def c_player(folder):
    if not shutil.which("gcc"):
        pytest.skip("gcc is not installed, so the exported C cannot be compiled")
    (folder / "driver.c").write_text(DRIVER, encoding="ascii")
    command = ["gcc", *STRICT, "driver.c", "loop_controller.c", "-lm", "-o", "driver.exe"]
    built = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr

    def play(rows):
        text = "\n".join(" ".join(map(repr, np.hstack(row).astype(float).tolist())) for row in rows)
        done = subprocess.run([folder / "driver.exe"], input=text, capture_output=True, text=True, check=True)
        table = np.loadtxt(done.stdout.splitlines(), ndmin=2)
        return table[:, :-1], table[:, -1] == 1

    return play


def python_player(folder):
    path = folder / "loop_controller.py"
    assert "import" not in path.read_text(encoding="ascii").split('"""', 2)[2]
    kind = runpy.run_path(str(path))["Controller"]

    def play(rows):
        controller, sent, good = kind(*rows[0][2:]), [], []
        for manual, r, y, u in rows[1:]:
            if manual:
                controller.manual(r, y, u)
            sent.append(u if manual else controller.step(r, y))
            good.append(not controller.fault)
        return np.array(sent), np.array(good)

    return play


_FUNCTIONS = {"ABS": abs, "MIN": min, "MAX": max, "LIMIT": lambda low, x, high: min(max(x, low), high)}
_WORDS = {"AND": "and", "NOT": "not", "TRUE": "True", "FALSE": "False"}
_NAME = r"[A-Z](?:_?[A-Z0-9])*"
_REAL = r"\d+\.\d+(?:E[-+]?\d+)?"


class FunctionBlock:
    """The subset of Structured Text that is exported, translated to Python. Anything outside it fails an assertion:
    an undeclared name, a name declared twice in any case, an integer among reals, or a write to an input or constant.
    """

    def __init__(self, source):
        text = re.sub(r"\(\*.*?\*\)", " ", source, flags=re.DOTALL).upper()
        text = re.fullmatch(rf"\s*FUNCTION_BLOCK {_NAME}\s(.*)END_FUNCTION_BLOCK\s*", text, re.DOTALL)[1]
        self.values, self.writable = {}, set()
        declarations, body = text.rsplit("END_VAR", 1)
        for section in declarations.split("END_VAR"):
            kind, lines = re.fullmatch(r"\s*VAR(_INPUT|_OUTPUT| CONSTANT|)\n(.*);\s*", section, re.DOTALL).groups()
            for line in lines.split(";"):
                pattern = rf"\s*({_NAME}(?:, {_NAME})*) : (?:LREAL(?: := (-?{_REAL}))?|BOOL(?: := (TRUE))?)"
                names, real, true = re.fullmatch(pattern, line).groups()
                for name in names.split(", "):
                    assert name not in self.values
                    self.values[name] = bool(true) if "BOOL" in line.split() else float(real or 0)
                    self.writable |= {name} if kind in ("", "_OUTPUT") else set()
        self.code = compile("\n".join(self._statements(body)), "<block>", "exec")

    def _expression(self, text):
        tokens = re.findall(rf"{_NAME}|{_REAL}|\S", text)
        for token in tokens:
            assert token in ChainMap(self.values, _FUNCTIONS, _WORDS) or re.fullmatch(rf"{_REAL}|[-+*/<(),]", token)
        return " ".join(_WORDS.get(token, token) for token in tokens)

    def _statements(self, body):
        depth, pattern = 0, re.compile(rf"(IF|ELSIF) ([^;]+?) THEN|END_IF;|({_NAME}) := ([^;]+);")
        while body := body.strip():
            found = pattern.match(body)
            branch, condition, target, value = found.groups()
            body = body[found.end() :]
            if branch:
                depth += branch == "IF"
                yield f"{' ' * (depth - 1)}{'if' if branch == 'IF' else 'elif'} {self._expression(condition)}:"
            elif target:
                assert target in self.writable
                yield f"{' ' * depth}{target} = {self._expression(value)}"
            else:
                depth -= 1
        assert depth == 0

    def named(self, prefix):
        return [name for name in self.values if name.startswith(prefix)]

    def __call__(self, manual, r, y, u):
        self.values["MANUAL"] = bool(manual)
        for prefix, values in (("SP_", r), ("PV_", y), ("MAN_", u)):
            self.values.update(zip(self.named(prefix), map(float, values), strict=True))
        exec(self.code, dict(_FUNCTIONS), self.values)
        return [self.values[name] for name in self.named("OUT_")], not self.values["FAULT"]


def st_player(folder):
    source = (folder / "loop_controller.st").read_text(encoding="ascii")

    def play(rows):
        block = FunctionBlock(source)
        return tuple(map(np.array, zip(*(block(*row) for row in rows[1:]), strict=True)))

    return play


PLAYERS = {"c": c_player, "python": python_player, "st": st_player}
