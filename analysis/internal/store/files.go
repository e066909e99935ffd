package store

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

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
	return readVersioned[results.Sweep](dir, SweepFile)
}

// ReadTuning opens a finished search. The error wraps fs.ErrNotExist if dir has none.
func ReadTuning(dir string) (*results.Tuning, error) {
	return readVersioned[results.Tuning](dir, TuningFile)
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
