.PHONY: test-slurm

SLURM_PACKAGES := slurmctld slurmd slurm-client munge libpmix-dev iproute2

# Not part of `make test`: it needs root, and installs Slurm. The daemons that it starts live in
# namespaces of their own, see only the loopback interface, and end with it.
test-slurm: setup ## run the batch scripts on a private single-node Slurm (root, Debian)
	dpkg -s $(SLURM_PACKAGES) >/dev/null 2>&1 || { apt-get update -qq && \
		DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(SLURM_PACKAGES); }
	unshare --net --pid --fork --kill-child --mount-proc \
		$(VENV)/bin/pytest tests/campaign/on_slurm.py $(ARGS)
