// Package calibrate fits replay's latency model to a running server.
//
// The worker's costs come from the CPU time that the server reports, not from
// latency, which also holds the client's time: only the worker's makes a queue.
package calibrate

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/slablab/slablab/internal/peer"
	"github.com/slablab/slablab/internal/player"
	"github.com/slablab/slablab/internal/remote"
	"github.com/slablab/slablab/internal/spare"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/sim/play"
)

const (
	// rounds is how often each probe runs. The median discards two disturbed runs.
	rounds = 5

	// The durations are for all runs of all probes together.
	DefaultDuration = 20 * time.Second
	minDuration     = time.Second
	maxDuration     = 10 * time.Minute

	// Past either of these, the result comes with a warning.
	toleratedFitError = 0.25
	toleratedLag      = time.Millisecond
)

// Options describe one calibration.
type Options struct {
	// Address is a running server's HOST:PORT or Unix socket. Without it a server
	// is started: the program Memcached, or else this one as slablab serve.
	Address, Memcached string
	// Force allows writing to a server that is in use, and replacing a file.
	Force    bool
	Duration time.Duration
	// Progress, if set, is told how far the work has come, from 0 to 1.
	Progress func(done float64)
}

// Result is a profile, and how far to trust it.
type Result struct {
	Profile *sim.Profile
	// Server is the server's name and version.
	Server string
	// FitError is the largest relative error of the model over the probes.
	FitError float64
	Warnings []string
}

// An observation is one run of a probe.
type observation struct {
	// cpuNanos is the server's CPU time for a second of the probe.
	cpuNanos float64
	latency  *sim.Histogram
	// lagNanos is how late a tenth of the requests left, or later.
	lagNanos float64
}

// Run stores a few MiB in the server, runs the probes and fits the model.
func Run(ctx context.Context, o Options) (*Result, error) {
	switch {
	case o.Address != "" && o.Memcached != "":
		return nil, errors.New("--against names a running server and --memcached one to start: give one of them")
	case o.Duration < minDuration || o.Duration > maxDuration:
		return nil, fmt.Errorf("--duration %v: give from %v to %v", o.Duration, minDuration, maxDuration)
	case o.Address != "":
		return o.measure(ctx, "already running, measured from")
	}
	server, err := o.startServer(ctx)
	if err != nil {
		return nil, err
	}
	defer server.Stop()
	o.Address = server.Address
	return o.measure(ctx, "over loopback on")
}

func (o *Options) startServer(ctx context.Context) (*peer.Server, error) {
	if o.Memcached != "" {
		return peer.Start(ctx, o.Memcached, "-t", "1")
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return peer.Start(ctx, self, "serve", "-t", "1")
}

func (o *Options) measure(ctx context.Context, where string) (*Result, error) {
	claim, err := o.prepare(ctx)
	if err != nil {
		return nil, err
	}
	threads, runs := int(max(claim.Before.Settings.Int("num_threads"), 1)), rounds*len(probes)
	observed := make([][]observation, len(probes))
	for run := range runs {
		if o.Progress != nil {
			o.Progress(float64(run) / float64(runs))
		}
		i := run % len(probes)
		one, err := o.observe(ctx, claim, probes[i], threads, o.Duration/time.Duration(runs))
		if err != nil {
			return nil, err
		}
		observed[i] = append(observed[i], one)
	}
	result, err := conclude(observed)
	if err != nil {
		return nil, err
	}
	result.Server = "memcached " + claim.Before.Version
	if claim.Before.Settings["rebalancer"] != "" {
		result.Server = "slablab serve"
	}
	result.Warnings = append(result.Warnings, claim.Warnings()...)
	result.Profile.Description = fmt.Sprintf(
		"Fitted by slablab calibrate to %s, %s %s/%s with %d CPUs. The worker's costs are a least-squares fit to its CPU time, %.0f%% off at worst; network and jitter are the rest of a lone get's latency.",
		result.Server, where, runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), 100*result.FitError)
	return result, nil
}

func (o *Options) prepare(ctx context.Context) (*spare.Claim, error) {
	claim, err := spare.Take(ctx, o.Address, o.Force)
	if err != nil {
		return nil, err
	}
	if claim.Before.General["rusage_user"] == "" {
		return nil, errors.New(`the server's "stats" has no rusage_user, and the fit needs its CPU time`)
	}
	_, err = claim.Play(ctx, contents(), player.Options{})
	return claim, err
}

// observe looks for other clients only after the probe, as looking costs the server CPU time.
func (o *Options) observe(ctx context.Context, claim *spare.Claim, p probe, threads int, span time.Duration) (one observation, err error) {
	client, err := remote.Dial(ctx, o.Address)
	if err != nil {
		return one, err
	}
	defer client.Close()
	before, err := client.Stats("")
	if err != nil {
		return one, err
	}
	played, err := player.Play(ctx, o.Address, p.trace(threads, span), player.Options{
		Script: play.Options{Fill: play.FillNone, Connections: connectionsFor(threads)},
		Warmup: time.Nanosecond, // leaves out the rows that introduce the clients
		Guard:  claim,
	})
	if err != nil {
		return one, err
	}
	after, err := client.Stats("")
	if err == nil {
		err = claim.Check(after)
	}
	if err != nil {
		return one, err
	}
	if played.Misses+played.FailedStores > 0 {
		return one, errors.New("the server lost or refused some of the calibration's items; give it 16 MiB or more, a -I above 12 KiB, and no other traffic")
	}
	cpu := max(after.CPU()-before.CPU(), time.Microsecond) // rusage's unit
	return observation{float64(cpu) / span.Seconds(), played.AllLatency(), float64(played.Lag.Quantile(0.9))}, nil
}

func conclude(observed [][]observation) (*Result, error) {
	var cpuNanos, latencyNanos, loneMedianNanos []float64
	var lagNanos float64
	for _, runs := range observed {
		cpuNanos = append(cpuNanos, median(runs, func(o observation) float64 { return o.cpuNanos }))
		lagNanos = max(lagNanos, median(runs, func(o observation) float64 { return o.lagNanos }))
	}
	for _, quantile := range jitterQuantiles {
		latencyNanos = append(latencyNanos, median(observed[0], func(o observation) float64 { return float64(o.latency.Quantile(quantile)) }))
	}
	for _, runs := range observed[:loneProbes] {
		loneMedianNanos = append(loneMedianNanos, median(runs, func(o observation) float64 { return float64(o.latency.Quantile(0.5)) }))
	}
	costs, err := fitCosts(cpuNanos)
	if err != nil {
		return nil, err
	}
	result := &Result{Profile: newProfile(costs, latencyNanos, loneMedianNanos), FitError: worstError(costs, cpuNanos)}
	if lag := time.Duration(lagNanos); lag > toleratedLag {
		result.Warnings = append(result.Warnings, fmt.Sprintf(
			"a tenth of some probe's requests left %v late or more, so this machine is busy and the profile is unsound; calibrate again when it is idle", lag.Round(time.Millisecond/10)))
	}
	if result.FitError > toleratedFitError {
		result.Warnings = append(result.Warnings, fmt.Sprintf(
			"the model is %.0f%% off the server's CPU time in some probe; calibrate again on an idle machine, or with a longer --duration", 100*result.FitError))
	}
	return result, nil
}

func median(runs []observation, of func(observation) float64) float64 {
	values := make([]float64, len(runs))
	for i, run := range runs {
		values[i] = of(run)
	}
	slices.Sort(values)
	return stat.Quantile(0.5, stat.Empirical, values, nil)
}
