package store

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/slablab/slablab/analysis/internal/results"
)

const (
	SweepFile  = "sweep.json"
	TuningFile = "tune.json"
	// FormatVersion is the format version of both files.
	FormatVersion = 1
)

// ReadSweep opens a finished sweep. The error wraps fs.ErrNotExist if dir has none.
func ReadSweep(dir string) (*results.Sweep, error) {
	sweep, err := readVersioned[results.Sweep](dir, SweepFile)
	if err != nil {
		return nil, err
	}
	for _, group := range sweep.Groups {
		nameModels(group.Ranking, sweep.Command)
	}
	return sweep, nil
}

// ReadTuning opens a finished search. The error wraps fs.ErrNotExist if dir has none.
func ReadTuning(dir string) (*results.Tuning, error) {
	tuning, err := readVersioned[results.Tuning](dir, TuningFile)
	if err == nil {
		nameModels(tuning.Candidates, tuning.Command)
	}
	return tuning, err
}

func nameModels(settings []results.Setting, command []string) {
	for i := range settings {
		nameModel(&settings[i].LatencyModel, settings[i].P99Nanos > 0, command)
	}
}

// nameModel supplies what the first release did not store, from the words that made the result.
func nameModel(model *results.LatencyModel, modelled bool, words []string) {
	if *model == "" && modelled {
		if *model = results.Uncalibrated; slices.Contains(words, "--latency-profile") {
			*model = results.Calibrated
		}
	}
}

// readVersioned looks at the version first: a newer file may not parse as T.
func readVersioned[T any](dir, name string) (*T, error) {
	path := filepath.Join(dir, name)
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var header struct {
		Version int `json:"format_version"`
	}
	if err := json.Unmarshal(text, &header); err != nil || header.Version < 1 {
		return nil, fmt.Errorf("%s is damaged or was not written by slablab", path)
	}
	if header.Version > FormatVersion {
		return nil, fmt.Errorf("%s has format version %d and this slablab reads up to %d: upgrade slablab", path, header.Version, FormatVersion)
	}
	var result T
	if err := json.Unmarshal(text, &result); err != nil {
		return nil, fmt.Errorf("%s is damaged: %w", path, err)
	}
	return &result, nil
}
