# An experiment to copy: remove 90% of each picture, restore it by each method, and collect the scores.
#   make -j2 PICTURES=my/pictures
PICTURES ?= ../sample_images
METHODS ?= laplace biharmonic auto
RULE ?= --random 0.9 --seed 1
OUT ?= out
# With make -j, each run should keep to one thread.
GRAPHFILL ?= GRAPHFILL_THREADS=1 graphfill

NAMES := $(basename $(notdir $(wildcard $(PICTURES)/*.png)))
REPORTS := $(foreach method,$(METHODS),$(NAMES:%=$(OUT)/$(method)/%.csv))
$(if $(NAMES),,$(error $(PICTURES) holds no .png files; set PICTURES to a folder that does))

.DELETE_ON_ERROR:
.SECONDARY:

$(OUT)/scores.csv: $(REPORTS)
	awk 'NR == 1 || FNR > 1' $^ > $@

$(OUT)/masks/%.png: $(PICTURES)/%.png
	$(GRAPHFILL) mask $< $(RULE) -o $@

# One pattern rule for each method. A rule with two patterns makes both files in one run.
define restore
$(OUT)/$(1)/%.png $(OUT)/$(1)/%.csv: $(PICTURES)/%.png $(OUT)/masks/%.png
	$(GRAPHFILL) fill $$< --mask $$(word 2,$$^) --reference $$< --method $(1) \
		-o $(OUT)/$(1)/$$*.png --report $(OUT)/$(1)/$$*.csv
endef
$(foreach method,$(METHODS),$(eval $(call restore,$(method))))
