//go:build linux

package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

// A series is one quantity's value in each round.
type series []float64

func (s series) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// samples is what one contender gave in each round.
type samples[T any] []T

func (s samples[T]) of(quantity func(T) float64) series {
	values := make(series, len(s))
	for i, sample := range s {
		values[i] = quantity(sample)
	}
	return values
}

// alternate measures every contender once a round, so that a drift in the
// machine's speed reaches them all. The order is fixed: reversing it would let
// a contender follow itself, into CPU caches that it had warmed.
func alternate[C, T any](ctx context.Context, progress io.Writer, rounds int, contenders []C, measure func(C) (T, error)) ([]samples[T], error) {
	results := make([]samples[T], len(contenders))
	for range rounds {
		for i, contender := range contenders {
			sample, err := measure(contender)
			if err = cmp.Or(ctx.Err(), err); err != nil {
				return nil, err
			}
			results[i] = append(results[i], sample)
		}
		fmt.Fprint(progress, ".")
	}
	return results, nil
}

// A unit writes a value for people.
type unit func(float64) string

func millionsPerSecond(v float64) string { return fmt.Sprintf("%.2fM/s", v/1e6) }
func thousands(v float64) string         { return humanize.Comma(int64(math.Round(v/1e3)) * 1000) }
func seconds(v float64) string           { return fmt.Sprintf("%.1f s", v) }
func microseconds(v float64) string      { return fmt.Sprintf("%.0f µs", v*1e6) }
func nanoseconds(v float64) string       { return fmt.Sprintf("%.0f ns", v*1e9) }
func mebibytes(v float64) string         { return humanize.Comma(int64(math.Round(v/(1<<20)))) + " MiB" }
func wholeBytes(v float64) string        { return humanize.Comma(int64(math.Round(v))) + " B" }
func times(v float64) string             { return fmt.Sprintf("%.2fx", v) }

// A target bounds a figure. The zero value is no target.
type target struct {
	limit   float64
	isFloor bool
}

func atLeast(limit float64) target { return target{limit: limit, isFloor: true} }
func atMost(limit float64) target  { return target{limit: limit} }

func (t target) verdict(value float64, write unit) string {
	if t == (target{}) {
		return ""
	}
	if t.isFloor && value >= t.limit || !t.isFloor && value <= t.limit {
		return t.describe(write) + ", met"
	}
	return t.describe(write) + ", **missed**"
}

func (t target) describe(write unit) string {
	if t.isFloor {
		return "≥ " + write(t.limit)
	}
	return "≤ " + write(t.limit)
}

// table is one section's figures, with notes on what they were measured on.
type table struct {
	title string
	rows  [][]string
	notes []string
}

// single adds a figure that has no peer; the target bounds its median.
func (t *table) single(figure string, write unit, values series, goal target) {
	t.rows = append(t.rows, []string{figure, write(values.median()), "", "", "", goal.verdict(values.median(), write)})
}

// versus adds a figure beside a peer's; the target bounds the ratio of their medians.
func (t *table) versus(figure string, write unit, ours series, peer string, theirs series, goal target) {
	ratios := make([]float64, len(ours))
	for round := range ours {
		ratios[round] = ours[round] / theirs[round]
	}
	ratio := ours.median() / theirs.median()
	t.rows = append(t.rows, []string{
		figure, write(ours.median()), peer, write(theirs.median()),
		fmt.Sprintf("%s (%.2f–%.2f)", times(ratio), slices.Min(ratios), slices.Max(ratios)), goal.verdict(ratio, times),
	})
}

func (t *table) note(format string, args ...any) {
	t.notes = append(t.notes, fmt.Sprintf(format, args...))
}

func (t *table) print(w io.Writer) {
	fmt.Fprintf(w, "\n### %s\n", t.title)
	if len(t.rows) > 0 {
		fmt.Fprint(w, "\n| Figure | slablab | Beside | Its figure | Ratio | Target |\n|---|--:|---|--:|---|---|\n")
	}
	for _, row := range t.rows {
		fmt.Fprintf(w, "| %s |\n", strings.Join(row, " | "))
	}
	if len(t.notes) > 0 {
		fmt.Fprintf(w, "\n%s\n", strings.Join(t.notes, "\n"))
	}
}
