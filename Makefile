PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
PYTEST := $(ONE_THREAD) PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

.PHONY: run kernels test test-all installs image lint client dev bench load ns3 demo lock

run: kernels  ## Serve on 127.0.0.1:8000; more flags go in ARGS
	exec $(BIN)/slotwise serve $(ARGS)

demo: kernels  ## A simulated base station, and the dashboard
	exec $(BIN)/slotwise demo $(ARGS)

kernels: .venv/.run  ## Compile the numerical kernels, unless they are there for this very code
	@$(BIN)/slotwise compile

test: dev  ## The quick tests, in about five minutes on two cores
	$(PYTEST) -m "not slow" $(ARGS)

test-all: dev  ## The slow ones too
	$(PYTEST) $(ARGS)

installs: dev  ## Install from a wheel, from git and as the image does, and try each; takes minutes
	$(ONE_THREAD) $(BIN)/pytest tests/installs.py $(ARGS)

image: dev  ## Build the image with buildah on a stand-in base, run it and serve a slot; needs root
	$(BIN)/python -m benchmarks.image

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

client: dev  ## Generate the blocking client from the asyncio one, and the client's copy of slotwise_types
	$(BIN)/python -m clients.generate

dev: .venv/.dev

bench: .venv/.bench  ## One benchmark, as in `make bench NAME=whittle_speed`
	$(ONE_THREAD) $(BIN)/python -m benchmarks.$(or $(NAME),whittle_speed) $(ARGS)

load: .venv/.bench  ## The HTTP load tests; ARGS may name some of their parts
	$(BIN)/python -m clients.load $(ARGS)

ns3: kernels  ## Slotwise against ns-3's LTE schedulers; options go in ARGS
	$(ONE_THREAD) $(BIN)/python -m clients.ns3 $(ARGS)

lock:  ## Pin every dependency anew; needs uv
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --no-header --no-annotate \
		--quiet --output-file constraints.txt

$(BIN)/pip:
	$(or $(PYTHON),$(error Slotwise needs Python 3.11 to 3.14; install one, or set PYTHON)) -m venv .venv

# On Linux the default torch has several GB of GPU libraries, so look for a CPU build first: in pip's own
# sources, then in PyTorch's. If neither has one, the package's install takes the default.
.venv/.torch: constraints.txt | $(BIN)/pip
	@[ "$$(uname)" != Linux ] || [ "$(TORCH)" = default ] \
		|| $(INSTALL) "$$(grep ^torch== constraints.txt)+cpu" 2>/dev/null \
		|| { $(INSTALL) $$(grep -o 'uv==[0-9.]*' Dockerfile) && UV_HTTP_RETRIES=0 $(BIN)/uv pip install --quiet \
			--python $(BIN)/python --torch-backend cpu --constraint constraints.txt torch 2>/dev/null; } \
		|| echo "There is no CPU build of torch within reach, so the default one is installed."
	@touch $@

.venv/.run: pyproject.toml constraints.txt | .venv/.torch
	$(INSTALL) --editable .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml constraints.txt | .venv/.torch
	$(INSTALL) --editable '.[$*]'
	touch $@ .venv/.run
