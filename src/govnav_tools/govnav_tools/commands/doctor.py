"""`govnav doctor`: what is missing or wrong in a running system."""

from __future__ import annotations

from typing import Annotated

import typer

from govnav_tools.commands.parameters import Config, Namespace, Parameters, check_namespace, read_parameters, split


def doctor(
    config: Config = None,
    parameter: Parameters = None,
    namespace: Namespace = "",
    seconds: Annotated[float, typer.Option(min=1, max=600, help="How long to listen.")] = 3.0,
) -> int:
    """Look at a running system, and name what is missing or wrong: packages, topics, rates, QoS, frames and clocks.

    If govnav's nodes are running, their own parameters count. Exits with 1 if there is a problem.
    """
    from govnav_tools.doctor.findings import diagnose
    from govnav_tools.doctor.packages import check_packages

    check_namespace(namespace)
    given = read_parameters(config, dict(map(split, parameter or ())), namespace)
    if not (findings := list(check_packages())):
        from govnav_tools.doctor.listener import look

        findings = list(diagnose(*look(namespace, given, seconds)))
    for finding in findings:
        typer.echo(f"{'problem' if finding.problem else 'note':8}{finding.name}: {finding.text}")
    count = sum(finding.problem for finding in findings)
    typer.echo(f"{count or 'No'} problem{'s' * (count != 1)} found.")
    return int(count > 0)
