PYTHON ?= python3
PORT ?= 8000
POSTGRES ?= postgres://postgres@127.0.0.1/postgres
BIN := .venv/bin

# The tests of the inner loop. They need no server, no browser and no real data.
QUICK := $(addprefix tests/engine/,atmosphere estimation formats geodesy maps prediction station) \
	$(addprefix tests/engine/test_,array_file.py exports.py input_checks.py stages.py whole_file.py) \
	$(addprefix tests/webapp/,catalog/test_naming.py dashboard/test_pages.py runs/test_execution.py) \
	tests/release/test_offers.py
# These files in those folders take too long, and are left to `make test`.
NOT_QUICK := formats/test_any_file.py formats/test_properties.py formats/test_weather_models.py maps/test_insar.py \
	formats/test_weather_model_layouts.py maps/test_insar_delay.py maps/test_scene_verdict.py \
	prediction/test_field.py prediction/test_validation.py prediction/test_space_time.py prediction/test_safeguards.py \
	formats/test_stations.py formats/test_rinex_writing.py formats/test_large_tables.py formats/test_raw_logs.py \
	atmosphere/test_background.py maps/test_terrain_files.py

.PHONY: run quick test test-long test-postgres test-install lint format bench accuracy fuzz

run: .venv/requirements.txt
	$(BIN)/python manage.py serve --demo --port $(PORT)

quick: .venv/requirements-dev.txt
	@$(BIN)/pytest -q -n 2 --dist loadgroup $(QUICK) $(addprefix --ignore=tests/engine/,$(NOT_QUICK))

test: .venv/requirements-dev.txt
	$(BIN)/pytest -n 3 --dist loadgroup --no-loadscope-reorder --ignore tests/install -m "not long"

test-long: .venv/requirements-dev.txt
	$(BIN)/pytest -n 2 --dist loadgroup --ignore tests/install -m long

test-postgres: .venv/requirements-dev.txt
	TROPNET_TEST_ON_POSTGRES=1 TROPNET_TEST_POSTGRES=$(POSTGRES) $(BIN)/pytest -n 2 --dist loadgroup tests/webapp

test-install: .venv/requirements-dev.txt
	$(BIN)/pytest tests/install

lint: .venv/requirements-dev.txt
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/djlint --check --quiet webapp/dashboard/templates
	DENO_NO_UPDATE_CHECK=1 $(BIN)/deno fmt --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# djlint exits with 1 when it has changed a file.
format: .venv/requirements-dev.txt
	$(BIN)/ruff format
	-$(BIN)/djlint --reformat --quiet webapp/dashboard/templates
	DENO_NO_UPDATE_CHECK=1 $(BIN)/deno fmt

bench: .venv/requirements-dev.txt
	$(BIN)/python -m tests.benchmarks.speed $(ONLY)

accuracy: .venv/requirements-dev.txt
	$(BIN)/python -m tests.benchmarks.accuracy $(ONLY)

fuzz: .venv/requirements-dev.txt
	$(BIN)/python -m tests.benchmarks.fuzz

# The script does nothing if the environment works and has these packages.
.venv/requirements.txt .venv/requirements-dev.txt: .venv/%: FORCE
	@$(PYTHON) scripts/environment.py $*

FORCE:
