# `make figures` runs every study in this folder. Its tables and figures are files under out/figures.
#
#   TRIALS=N     noise draws for each table
#   FULL=1       the papers' image sizes and trial counts
#   IMAGES=DIR   the folder of the originals; stand-ins serve for any that it lacks
#   JOBS=N       trials at once, which changes no number

FIGURES ?= out/figures
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)

STUDIES := $(wildcard configs/studies/*.toml)
STUDY_CODE := $(shell find smre_cli -name '*.py') $(wildcard configs/presets/*.toml)

# These take a config's path.
study_stem = $(FIGURES)/$(basename $(notdir $1))
study_stamp = $(FIGURES)/.inputs/$(basename $(notdir $1))
study_values = $(sort $(shell sed -nE 's/^($2) = "([^"]*)".*/\2/p' $1))
study_pictures = $(filter %.png %.pdf %.svg,$(call study_values,$1,file))
study_files = $(addprefix $(call study_stem,$1),.md .csv -trials.csv $(addprefix -,$(call study_pictures,$1)))
# A study gets only the flags that change it, so that no other is rebuilt.
study_size = $(if $(TRIALS),$(shell grep -q '^trials' $1 && echo --trials $(TRIALS))) \
	$(if $(filter-out 0,$(FULL)),$(shell grep -qE '^full|\.full\]' $1 && echo --full))
study_originals = $(if $(IMAGES),$(shell cd "$(IMAGES)" 2>/dev/null || { echo no-folder; exit; }; \
	for name in $(call study_values,$1,truth|recording); do cksum "$$name" 2>/dev/null; done))
study_inputs = $(strip inputs $(call study_size,$1) $(call study_originals,$1))

# The stamp records the flags and the originals' checksums, and is rewritten only when they differ.
# With % for the dot, one run of the recipe makes all of a study's files, also in make before 4.3.
define study_rules
ifneq ($(call study_inputs,$1),$(shell cat $(call study_stamp,$1) 2>/dev/null))
.PHONY: $(call study_stamp,$1)
endif
$(call study_stamp,$1):
	@mkdir -p $$(@D) && echo '$(call study_inputs,$1)' > $$@

$(foreach file,$(call study_files,$1),$(basename $(file))%$(subst .,,$(suffix $(file)))): \
		$1 $(call study_stamp,$1) $(STUDY_CODE) $(VENV)/.installed
	$(BIN)/smre study $1 -o $(FIGURES) --overwrite --quiet --jobs $(JOBS) $(strip $(call study_size,$1) \
		$(if $(IMAGES),--images "$(IMAGES)"))

figures: $(call study_files,$1)
endef

.PHONY: figures
figures:
	@echo "The tables and figures are in $(FIGURES). Each study has a page, such as mind-table1.md."

$(foreach study,$(STUDIES),$(eval $(call study_rules,$(study))))
