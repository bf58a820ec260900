PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
# The tests start hundreds of processes, and each would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo test test-slow test-slurm lint envs

setup: $(UV)
	$(UV) sync --locked --quiet --python $(PYTHON) --extra formats

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet "uv>=0.13,<0.14"

demo: setup
	$(BIN)/beatstack run

test: setup
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-slow: setup
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m slow

# The SLURM plugin gets an environment of its own: it calls scontrol on import, even in a local run.
test-slurm: setup
	UV_PROJECT_ENVIRONMENT=.venv-slurm $(UV) sync --locked --quiet --python $(PYTHON) --extra slurm --no-dev
	$(BIN)/pytest -m slurm tests/workflow/test_slurm.py

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile rules
	$(BIN)/snakemake --lint
	$(BIN)/snakemake --lint --snakefile rules/studies.smk
	$(BIN)/lint-imports

# Run this after changing uv.lock.
envs: $(UV)
	$(UV) export --locked --quiet --no-dev --extra slurm --extra formats --no-emit-project --no-hashes --no-annotate --no-header --output-file envs/requirements.txt
	sed -i '/^      - /d' envs/environment.yaml
	sed 's/^/      - /' envs/requirements.txt >>envs/environment.yaml
