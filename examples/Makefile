# An experiment to copy: remove 90% of each picture, restore it by each method, and collect the scores.
#   make -j2 PICTURES=my/pictures
#   make METHODS=laplace OPTIONS="--weights anisotropic --oracle --solver amg"
PICTURES ?= ../sample_images
METHODS ?= laplace biharmonic auto
RULE ?= --random 0.9 --seed 1
# More options for each fill, such as its weights, its solver or --add-noise.
OPTIONS ?=
OUT ?= out
# With make -j, each run should keep to one thread.
GRAPHFILL ?= GRAPHFILL_THREADS=1 graphfill

FILES := $(wildcard $(PICTURES)/*.png)
NAMES := $(basename $(notdir $(FILES)))
REPORTS := $(foreach method,$(METHODS),$(NAMES:%=$(OUT)/$(method)/%.csv))
$(if $(filter-out $(PICTURES)/%.png,$(FILES)),$(error Make cannot take names with spaces; rename those in $(PICTURES)))
$(if $(NAMES),,$(error $(PICTURES) holds no .png files; set PICTURES to a folder that does))

# Make notices only files, so each setting is kept in one, which is rewritten when the setting changes.
remember = $(shell mkdir -p $(OUT) && echo '$(2)' | cmp -s - $(OUT)/$(1) || echo '$(2)' > $(OUT)/$(1))
$(call remember,rule.txt,$(PICTURES) $(RULE))
$(call remember,options.txt,$(OPTIONS))
$(call remember,runs.txt,$(METHODS) $(NAMES))

.DELETE_ON_ERROR:

$(OUT)/scores.csv: $(REPORTS) $(REPORTS:.csv=.png) $(NAMES:%=$(OUT)/masks/%.png) $(OUT)/runs.txt
	awk 'NR == 1 || FNR > 1' $(REPORTS) > $@

# The masks are for looking at, and for other tools. A seeded rule gives each method the same one, except
# that --optimal and --low-gradient follow the fill's lattice; these are for the plain, 4-connected laplace.
$(OUT)/masks/%.png: $(PICTURES)/%.png $(OUT)/rule.txt
	$(GRAPHFILL) mask $< $(RULE) -o $@

# One pattern rule for each method. A rule with two patterns makes both files in one run.
define restore
$(OUT)/$(1)/%.png $(OUT)/$(1)/%.csv: $(PICTURES)/%.png $(OUT)/rule.txt $(OUT)/options.txt
	$(GRAPHFILL) fill $$< $(RULE) --method $(1) $(OPTIONS) -o $(OUT)/$(1)/$$*.png --report $(OUT)/$(1)/$$*.csv
endef
$(foreach method,$(METHODS),$(eval $(call restore,$(method))))
