package sweep

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/slablab/slablab/analysis/internal/batch"
	"github.com/slablab/slablab/analysis/internal/classes"
	"github.com/slablab/slablab/analysis/internal/replay"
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
	// inherited are the snapshot's flags, which words then change.
	inherited, words []string
	config           server.Config
	// varied are the words from the axes that have several choices.
	varied []string
	// contest has no Others.
	contest batch.Contest
}

// expand returns the grid's points, the last axis varying fastest. It checks
// them all, so that a sweep does not fail an hour in.
func expand(from *replay.StartFrom, fixed []string, axes []Axis, runsOfEach int) ([]point, error) {
	runs := float64(runsOfEach)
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
				next := point{words: slices.Concat(p.words, choice), varied: p.varied}
				if len(axis) > 1 {
					next.varied = slices.Concat(p.varied, choice)
				}
				longer = append(longer, next)
			}
		}
		points = longer
	}
	for i := range points {
		p := &points[i]
		var err error
		if p.config, err = from.Config(p.words...); err == nil {
			p.contest, err = contestFor(from, fixed, p.config)
		}
		if p.inherited = replay.Under(from, p.words).Flags(); err != nil {
			return nil, fmt.Errorf("the grid holds %s, which cannot run: %w", strings.Join(p.words, " "), err)
		}
	}
	return points, nil
}

// contestFor returns what config is measured against: the sweep's fixed flags at
// config's memory and release, with the tuning of the snapshot's server or else memcached's.
func contestFor(from *replay.StartFrom, fixed []string, config server.Config) (c batch.Contest, err error) {
	base, err := from.Config(slices.Concat(fixed, results.MemoryFlag(config.MemoryBytes()), results.ReleaseFlag(config))...)
	if err != nil {
		// The fixed flags stand only with one of the varied ones.
		base = config
	}
	if c.Defaults, err = results.WithTuningOf(base, server.Config{}); err != nil || from == nil {
		c.Baseline = c.Defaults
		return c, err
	}
	c.Current = true
	c.Baseline, err = results.WithTuningOf(base, from.Server)
	return c, err
}

// contestsOf groups the points by what they are measured against, the least memory
// first, and has each group meet at every speed.
func contestsOf(points []point, speeds []float64) (atSpeeds []batch.Contest) {
	var contests []batch.Contest
	index := map[string]int{}
	for _, p := range points {
		key := results.KeyOf(p.contest.Baseline)
		if _, known := index[key]; !known {
			index[key], contests = len(contests), append(contests, p.contest)
		}
		c := &contests[index[key]]
		c.Others = append(c.Others, p.config)
	}
	for i, c := range contests {
		if c.Baseline.Factor() > 0 && classes.Gap(c.Baseline) != "" { // there must be something safe to recommend
			contests[i].Others = append(c.Others, c.Defaults)
		}
	}
	slices.SortStableFunc(contests, func(a, b batch.Contest) int { return cmp.Compare(a.Baseline.MemoryBytes(), b.Baseline.MemoryBytes()) })
	for _, c := range contests {
		for _, c.Speed = range speeds {
			atSpeeds = append(atSpeeds, c)
		}
	}
	return atSpeeds
}
