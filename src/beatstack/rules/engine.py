"""All that beatstack reads of Snakemake's `workflow`: the command's options, and the rules.

These are its public attributes, and nothing here replaces one of its methods.
"""

from pathlib import Path
from typing import Any


class Engine:
    def __init__(self, workflow: Any) -> None:
        self.workflow = workflow
        self.imported: bool = len(workflow.included_stack) > 1
        self.prefixed = workflow.modifier.path_modifier.replace_prefix  # by a module's `prefix:`
        self.is_main: bool = workflow.is_main_process  # and not one that runs a single job
        methods = getattr(workflow.deployment_settings, "deployment_method", ())
        self.deploys = sorted({"conda", "apptainer"} & {method.name.lower() for method in methods})

    def config_files(self) -> tuple[list[Path], dict[str, Any]]:
        """Those of --configfile, and the values of --config."""
        return self.workflow.config_settings.configfiles, self.workflow.config_settings.config

    def outermost_config(self) -> dict[str, Any]:
        return dict(self.workflow.modifier_stack[0].globals["config"])

    def has_rule(self, name: str) -> bool:
        """Under the name that the Snakefile now being read would give it."""
        return bool(self.workflow.is_rule(self.workflow.modifier.modify_rulename(name)))

    # What follows is known only once Snakemake is choosing the jobs.

    @property
    def options(self) -> Any:
        return self.workflow.dag_settings

    @property
    def mode(self) -> str:
        """`run`, `dry run` or `touch`; or "" where it only gives information, as with --dag."""
        if not self.workflow.executor_plugin:
            return ""
        return "dry run" if self.workflow.dryrun else "touch" if self.workflow.touch else "run"

    @property
    def retries(self) -> int:
        return getattr(self.workflow.execution_settings, "retries", 0) or 0

    @property
    def leaves_out_jobs(self) -> bool:
        """Whether a job that the targets need may still not run."""
        options = self.options
        return bool(options.until or options.omit_from or options.allowed_rules or options.batch)

    def forced(self) -> set[str]:
        """The rules and files that -F, -R or -f name."""
        if self.options.forceall:
            return {rule.name for rule in self.workflow.rules}
        targets = self.options.targets if self.options.forcetargets else ()
        return {*map(str, self.options.forcerun), *targets}

    def rules_under(self, folder: str) -> dict[str, Any]:
        """The rules whose first output lies in a subfolder of `folder`, by that subfolder's name.

        Their own names will not do, since an importing workflow may change them.
        """
        firsts = {Path(rule.output[0]).parent: rule for rule in self.workflow.rules if rule.output}
        under = Path(self.prefixed(folder))
        return {path.name: rule for path, rule in firsts.items() if path.parent == under}

    def demand(self, rule: Any, batch: str) -> object:
        """Equal for two rules if the job of one can do the work of the other."""
        if rule.benchmark:
            return rule.name  # it is to time this stage alone
        no_inputs = type(rule.input)()
        resources = dict(rule.expand_resources({"batch": batch}, no_inputs, 1).items())
        return resources, str(rule.conda_env), rule.container_img, str(rule.env_modules)

    def keep_local(self, rules: list[Any]) -> None:
        """As the directive `localrules` does."""
        self.workflow.localrules(*(rule.name for rule in rules))
