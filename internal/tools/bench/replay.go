//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// busyRate is the traffic of one busy server, in requests a second.
const busyRate = "100000"

// replayLine writes the default Arrow tables, as a user's run does.
func (b *bench) replayLine(trace string, flags ...string) []string {
	return append([]string{b.slablab, "replay", trace, "--json", "--out", "out"}, flags...)
}

func (b *bench) replaySpeed(ctx context.Context, t *table) error {
	requests := b.sized(10_000_000)
	for _, format := range []struct {
		name, ours, theirs string
		cachesimFormat     []string
		goal               target
	}{
		{"CSV", "csv", "csv", []string{"csv", "-t", "time-col=1,obj-id-col=2,obj-size-col=4,delimiter=,,has-header=false"}, atLeast(4)},
		{"Binary", "trace", "oracleGeneral.bin", []string{"oracleGeneral"}, atLeast(0.5)},
	} {
		trace, err := b.trace(ctx, format.ours, "lognormal", requests, "--rate", busyRate)
		if err != nil {
			return err
		}
		lines := [][]string{b.replayLine(trace, "-m", "64")}
		if b.cachesim != "" {
			if trace, err = b.trace(ctx, format.theirs, "lognormal", requests, "--rate", busyRate); err != nil {
				return err
			}
			lines = append(lines, slices.Concat([]string{b.cachesim, trace}, format.cachesimFormat, []string{"lru", "64MB", "--num-thread=1"}))
		}
		results, err := b.alternateJobs(ctx, lines...)
		if err != nil {
			return err
		}
		if err := addReplaySpeed(t, format.name, results, requests, format.goal); err != nil {
			return err
		}
	}
	if b.cachesim == "" {
		t.note("Pass --cachesim to compare with libCacheSim.")
	}
	return nil
}

// addReplaySpeed takes slablab's runs and then, if there are any, libCacheSim's.
func addReplaySpeed(t *table, format string, results []samples[job], requests int, goal target) error {
	got, err := outcomeOf(results[0], requests)
	if err != nil {
		return err
	}
	t.note("%s: miss ratio %.4f, digest `%s`.", format, got.MissRatio, got.Digest)
	byWall := func(j job) float64 { return float64(requests) / j.wall.Seconds() }
	byCPU := func(j job) float64 { return float64(requests) / j.cpu.Seconds() }
	wallFigure, cpuFigure := format+", requests by the wall clock", format+", requests by CPU time"
	if len(results) == 1 {
		t.single(wallFigure, millionsPerSecond, results[0].of(byWall), target{})
		t.single(cpuFigure, millionsPerSecond, results[0].of(byCPU), target{})
		return nil
	}
	if said := results[1][0].stdout; !bytes.Contains(said, fmt.Appendf(nil, " %d req", requests)) {
		return fmt.Errorf("cachesim did not report %d requests: %s", requests, said)
	}
	t.versus(wallFigure, millionsPerSecond, results[0].of(byWall), "libCacheSim LRU", results[1].of(byWall), goal)
	t.versus(cpuFigure, millionsPerSecond, results[0].of(byCPU), "libCacheSim LRU", results[1].of(byCPU), target{})
	return nil
}

func (b *bench) replayScale(ctx context.Context, t *table) error {
	const secondsInWeek = 7 * 24 * 3600
	writes, sparseRequests := b.sized(3_600_000), b.sized(secondsInWeek)
	large, err := b.trace(ctx, "trace", "large", writes, "--rate", busyRate, "--mix", "set", "--zipf", "0", "--keys", "1000000000")
	if err != nil {
		return err
	}
	sparse, err := b.trace(ctx, "trace", "ttl-mix", sparseRequests, "--rate", "1", "--poisson")
	if err != nil {
		return err
	}
	results, err := b.alternateJobs(ctx, b.replayLine(large, "-m", fmt.Sprint(b.sized(65536))), b.replayLine(sparse, "-m", "64"))
	if err != nil {
		return err
	}
	full, err := outcomeOf(results[0], writes)
	if err != nil {
		return err
	}
	if full.Evictions == 0 {
		return errors.New("the large cache never filled")
	}
	if _, err := outcomeOf(results[1], sparseRequests); err != nil {
		return err
	}
	t.single("`-m 65536` full of 20 KB values, peak memory", mebibytes, results[0].of(job.peak), atMost(2<<30))
	t.single("The same, per resident item", wholeBytes, results[0].of(func(j job) float64 { return j.peak() / float64(full.Items) }), target{})
	t.single("A week at one request a second", seconds, results[1].of(job.wallSeconds), target{})
	t.note("The full cache held %s items.", thousands(float64(full.Items)))
	return nil
}

func (b *bench) replayLength(ctx context.Context, t *table) error {
	// New keys with TTLs keep arriving to the end, so whatever replay remembers per key would show.
	counts := []int{b.sized(100_000_000), b.sized(10_000_000)}
	trace, err := b.trace(ctx, "trace", "lognormal", counts[0], "--rate", busyRate, "--keys", "10000000", "--ttls", "1h")
	if err != nil {
		return err
	}
	results, err := b.alternateJobs(ctx, b.replayLine(trace, "-m", "64"), b.replayLine(trace, "-m", "64", "--limit", fmt.Sprint(counts[1])))
	if err != nil {
		return err
	}
	var perRequest []series
	for i, requests := range counts {
		if _, err := outcomeOf(results[i], requests); err != nil {
			return err
		}
		perRequest = append(perRequest, results[i].of(func(j job) float64 { return j.wallSeconds() / float64(requests) }))
	}
	t.versus("100M requests, time for each", nanoseconds, perRequest[0], "the first 10M", perRequest[1], atMost(1.2))
	t.versus("100M requests, peak memory", mebibytes, results[0].of(job.peak), "the first 10M", results[1].of(job.peak), target{})
	return nil
}

var (
	sweptFactors  = []string{"1.07", "1.15", "1.25", "2"}
	sweptMemories = []string{"48", "64", "96"}
)

func (b *bench) sweepAndTune(ctx context.Context, t *table) error {
	trace, err := b.trace(ctx, "csv", "lognormal", b.sized(1_000_000))
	if err != nil {
		return err
	}
	results, err := alternate(ctx, b.progress, b.rounds, []func() (job, error){
		func() (job, error) { return b.sweep(ctx, trace) },
		func() (job, error) { return b.replayEach(ctx, trace) },
		func() (job, error) { return b.runJob(ctx, b.slablab, "tune", trace, "-m", "64", "--json") },
	}, func(measure func() (job, error)) (job, error) { return measure() })
	if err != nil {
		return err
	}
	t.versus("A sweep of 12 runs, 1M requests", seconds, results[0].of(job.wallSeconds), "12 replays in a row", results[1].of(job.wallSeconds), atMost(0.65))
	t.single("`tune`, 1M requests", seconds, results[2].of(job.wallSeconds), atMost(30))
	return nil
}

func (b *bench) sweep(ctx context.Context, trace string) (job, error) {
	j, err := b.runJob(ctx, b.slablab, "sweep", trace, "--json", "--out", "out",
		"-f", strings.Join(sweptFactors, ","), "-m", strings.Join(sweptMemories, ","))
	if err != nil {
		return j, err
	}
	var sweep struct {
		Runs []outcome `json:"runs"`
	}
	if err := json.Unmarshal(j.stdout, &sweep); err != nil {
		return j, fmt.Errorf("reading sweep's JSON: %w", err)
	}
	if want := len(sweptFactors) * len(sweptMemories); len(sweep.Runs) != want {
		return j, fmt.Errorf("the sweep made %d runs, not %d", len(sweep.Runs), want)
	}
	return j, nil
}

// replayEach does a sweep's work one process at a time, and returns their total time.
func (b *bench) replayEach(ctx context.Context, trace string) (job, error) {
	var total job
	for _, factor := range sweptFactors {
		for _, memory := range sweptMemories {
			j, err := b.runJob(ctx, b.replayLine(trace, "-f", factor, "-m", memory)...)
			if err != nil {
				return total, err
			}
			total.wall += j.wall
		}
	}
	return total, nil
}
