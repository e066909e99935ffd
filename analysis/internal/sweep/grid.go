package sweep

import (
	"fmt"
	"slices"
	"strings"

	"github.com/slablab/slablab/analysis/internal/flagset"
	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/server"
)

// MaxRuns bounds a sweep's grid, seeds included.
const MaxRuns = 10_000

// Axis is one dimension of a grid. Each choice is a list of server flag words,
// as in Axis{{"-f", "1.1"}, {"-f", "1.25"}}.
type Axis [][]string

// point is one choice from every axis.
type point struct {
	words            []string
	config, defaults server.Config
}

// expand returns the grid's points, the last axis varying fastest. It checks
// them all, so that a sweep does not fail an hour in.
func expand(fixed []string, axes []Axis, seeds int) ([]point, error) {
	runs := float64(seeds)
	for _, axis := range axes {
		runs *= float64(len(axis))
	}
	if runs < 1 || runs > MaxRuns {
		return nil, fmt.Errorf("the grid has %.0f runs and a sweep takes 1 to %d: use fewer values or seeds, or let tune search", runs, MaxRuns)
	}
	points := []point{{words: fixed}}
	for _, axis := range axes {
		var longer []point
		for _, p := range points {
			for _, choice := range axis {
				longer = append(longer, point{words: slices.Concat(p.words, choice)})
			}
		}
		points = longer
	}
	for i := range points {
		p := &points[i]
		var err error
		if p.config, err = server.ParseConfig(p.words...); err == nil {
			p.defaults, err = defaultsFor(fixed, p.config)
		}
		if err != nil {
			return nil, fmt.Errorf("the grid holds %s, which cannot run: %w", strings.Join(p.words, " "), err)
		}
	}
	return points, nil
}

// defaultsFor returns what config is measured against: the sweep's fixed flags
// with memcached's default tuning, at config's memory and release.
func defaultsFor(fixed []string, config server.Config) (server.Config, error) {
	group := slices.Concat(results.MemoryFlag(config.MemoryBytes()), []string{"--emulate", flagset.Of(config).Value("--emulate", config.Release())})
	base, err := server.ParseConfig(slices.Concat(fixed, group)...)
	if err != nil {
		// The fixed flags stand only with one of the varied ones.
		base = config
	}
	return results.WithDefaultTuning(base)
}
