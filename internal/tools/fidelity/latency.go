package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/slablab/slablab/internal/calibrate"
	"github.com/slablab/slablab/internal/peer"
	"github.com/slablab/slablab/internal/player"
	"github.com/slablab/slablab/internal/remote"
	"github.com/slablab/slablab/internal/verify"
	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/sim/play"
	"github.com/slablab/slablab/traces"
)

const (
	medianTolerance = 0.25
	tailFactor      = 2

	latencyWarmup = 500 * time.Millisecond
	latencySpan   = 2 * time.Second
	firstRate     = 5000
	// rateSearches bounds the runs spent on finding the rate that gives a load.
	rateSearches  = 3
	loadTolerance = 0.04
)

// loads are shares of one core that the server uses.
var loads = []float64{0.1, 0.3, 0.5, 0.7}

// latencyTrace has nothing in common with the calibration's probes: random
// arrivals from many clients, skewed keys, spread sizes, misses and fills.
func latencyTrace(rate int64) (traces.Reader, error) {
	w := preset("lognormal")
	w.Rate, w.Requests, w.Poisson = rate, rate*int64(latencySpan/time.Second), true
	w.Keys, w.Sizes, w.Mix = 20_000, "lognormal:500:0.8", "get@8,set@2"
	return traces.Generate(w, traceSeed)
}

// A latencyRun is one rate on one server, live and in replay.
type latencyRun struct {
	threads         int
	rate            int64
	load            float64
	live, predicted *verify.Latency
}

// checkLatency calibrates, then compares replay with the live server as load rises.
func (o *options) checkLatency(ctx context.Context, w io.Writer) error {
	profile, err := o.latencyProfile(ctx)
	if err != nil {
		return err
	}
	var runs []latencyRun
	rate := int64(firstRate)
	for _, load := range loads {
		if rate, err = o.findRate(ctx, rate, load); err != nil {
			return err
		}
		runs = append(runs, latencyRun{threads: 1, rate: rate})
	}
	runs = append(runs, latencyRun{threads: 2, rate: rate}, latencyRun{threads: 4, rate: rate})
	for i := range runs {
		if err := errors.Join(o.measureLatency(ctx, &runs[i]), runs[i].predict(ctx, profile, o.seed)); err != nil {
			return err
		}
	}
	printLatency(w, runs)
	failures, err := checkQueueing(ctx, w, profile, o.seed)
	if err != nil {
		return err
	}
	if failures = append(latencyFailures(runs), failures...); len(failures) > 0 {
		return errors.New("out of bounds:\n  " + strings.Join(failures, "\n  "))
	}
	return nil
}

func (o *options) startLive(ctx context.Context, threads int) (*peer.Server, error) {
	command := []string{o.programs[oldRelease]}
	if o.slablab != "" {
		command = []string{o.slablab, "serve"}
	}
	return peer.Start(ctx, append(command, "-t", strconv.Itoa(threads))...)
}

func (o *options) latencyProfile(ctx context.Context) (*sim.Profile, error) {
	if o.profile != "" {
		return sim.LoadProfile(o.profile)
	}
	live, err := o.startLive(ctx, 1)
	if err != nil {
		return nil, err
	}
	defer live.Stop()
	result, err := calibrate.Run(ctx, calibrate.Options{Address: live.Address, Duration: calibrate.DefaultDuration})
	if err != nil {
		return nil, err
	}
	for _, warning := range result.Warnings {
		log.Print("warning: ", warning)
	}
	return result.Profile, nil
}

// findRate looks for the rate that puts a load on one worker. A request costs
// less as the load rises, so it has to be approached in steps.
func (o *options) findRate(ctx context.Context, rate int64, load float64) (int64, error) {
	for range rateSearches {
		run, err := o.playLatency(ctx, 1, rate)
		if err != nil || math.Abs(run.load-load) < loadTolerance {
			return rate, err
		}
		rate = max(int64(float64(rate)*min(load/run.load, 4))/100*100, 100)
	}
	return rate, nil
}

// measureLatency keeps the median of the repeats, figure by figure.
func (o *options) measureLatency(ctx context.Context, run *latencyRun) error {
	var shares []float64
	var p50s, p99s []int64
	for range o.repeats {
		one, err := o.playLatency(ctx, run.threads, run.rate)
		if err != nil {
			return err
		}
		shares, p50s, p99s = append(shares, one.load), append(p50s, one.live.P50Nanos), append(p99s, one.live.P99Nanos)
	}
	run.load, run.live = middle(shares), &verify.Latency{P50Nanos: middle(p50s), P99Nanos: middle(p99s)}
	return nil
}

func middle[T int64 | float64](values []T) T {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

func (o *options) playLatency(ctx context.Context, threads int, rate int64) (*latencyRun, error) {
	trace, err := latencyTrace(rate)
	if err != nil {
		return nil, err
	}
	live, err := o.startLive(ctx, threads)
	if err != nil {
		return nil, err
	}
	defer live.Stop()
	before, err := remote.Inspect(ctx, live.Address)
	if err != nil {
		return nil, err
	}
	played, err := player.Play(ctx, live.Address, trace, player.Options{Script: play.Options{Connections: 32}, Warmup: latencyWarmup})
	if err != nil {
		return nil, err
	}
	after, err := remote.Inspect(ctx, live.Address)
	if err != nil {
		return nil, err
	}
	load := float64(after.General.CPU()-before.General.CPU()) / float64(played.Elapsed)
	return &latencyRun{threads: threads, rate: rate, load: load, live: verify.LatencyOf(played.AllLatency())}, nil
}

func (r *latencyRun) predict(ctx context.Context, profile *sim.Profile, seed uint64) error {
	trace, err := latencyTrace(r.rate)
	if err != nil {
		return err
	}
	config, err := server.ParseConfig("-t", strconv.Itoa(r.threads))
	if err != nil {
		return err
	}
	result, err := sim.Replay(ctx, trace, sim.Options{Server: config, Profile: profile, Seed: seed, Warmup: latencyWarmup})
	if err == nil {
		r.predicted = verify.LatencyOf(result.AllLatency())
	}
	return err
}

func (r *latencyRun) ratios() (p50, p99 float64) {
	return float64(r.predicted.P50Nanos) / float64(r.live.P50Nanos), float64(r.predicted.P99Nanos) / float64(r.live.P99Nanos)
}

func printLatency(w io.Writer, runs []latencyRun) {
	fmt.Fprintln(w, "| `-t` | Requests a second | Server CPU | p50 µs, live / replay | Ratio | p99 µs, live / replay | Ratio |")
	fmt.Fprintln(w, "|--:|--:|--:|--:|--:|--:|--:|")
	for _, r := range runs {
		p50, p99 := r.ratios()
		fmt.Fprintf(w, "| %d | %d | %.0f%% | %d / %d | %.2f | %d / %d | %.2f |\n", r.threads, r.rate, 100*r.load,
			r.live.P50Nanos/1000, r.predicted.P50Nanos/1000, p50, r.live.P99Nanos/1000, r.predicted.P99Nanos/1000, p99)
	}
}

// latencyFailures leaves out a run whose workers and player lack a core each,
// since the model takes that for granted.
func latencyFailures(runs []latencyRun) (failures []string) {
	for _, r := range runs {
		p50, p99 := r.ratios()
		if r.threads < runtime.NumCPU() && (math.Abs(p50-1) > medianTolerance || max(p99, 1/p99) > tailFactor) {
			failures = append(failures, fmt.Sprintf("-t %d at %d a second: replay over live is %.2f at p50 and %.2f at p99", r.threads, r.rate, p50, p99))
		}
	}
	return failures
}

// checkQueueing is replay alone. A busy worker pays for no wake-ups, so a queue
// forms only well above the rate that takes 70% of a core, and there the player
// would queue before the server does.
func checkQueueing(ctx context.Context, w io.Writer, profile *sim.Profile, seed uint64) (failures []string, err error) {
	rateAt := func(share float64) int64 {
		return max(int64(share*float64(time.Second)/float64(max(profile.TurnNanos+profile.ReadNanos, 1000)))/100*100, 100)
	}
	runs := []latencyRun{{threads: 1, rate: rateAt(0.4)}, {threads: 1, rate: rateAt(0.7)}, {threads: 1, rate: rateAt(0.95)}, {threads: 4, rate: rateAt(0.95)}}
	fmt.Fprintln(w, "\n| `-t` | Requests a second | p50 µs, replay | p99 µs, replay |\n|--:|--:|--:|--:|")
	for i := range runs {
		r := &runs[i]
		if err := r.predict(ctx, profile, seed); err != nil {
			return nil, err
		}
		fmt.Fprintf(w, "| %d | %d | %d | %d |\n", r.threads, r.rate, r.predicted.P50Nanos/1000, r.predicted.P99Nanos/1000)
	}
	light, heavy, wide := runs[0].predicted, runs[2].predicted, runs[3].predicted
	if heavy.P99Nanos <= light.P99Nanos {
		failures = append(failures, "replay's p99 does not rise with load")
	}
	if wide.P99Nanos >= heavy.P99Nanos {
		failures = append(failures, "replay's p99 does not fall with -t")
	}
	return failures, nil
}
