from invgym.cli.output import JsonOption, print_json, print_table


def command(as_json: JsonOption = False) -> None:
    """List the shipped scenarios and families, and their environments."""
    from invgym.scenarios.loading import env_id, family_names, scenario_names, summary

    rows = sorted(((name, env_id(name), summary(name)) for name in scenario_names()), key=lambda row: row[1])
    families = [(name, "invgym/Family-v0", summary(name)) for name in family_names()]
    if as_json:
        tables = {"scenarios": rows, "families": families}
        print_json(
            {
                kind: {name: {"env_id": env, "summary": text} for name, env, text in own}
                for kind, own in tables.items()
            }
        )
    else:
        print_table("Shipped scenarios", ["scenario", "environment", "summary"], rows, left=3)
        print_table("Shipped families", ["family", "environment", "summary"], families, left=3)
