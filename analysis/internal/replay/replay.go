// Package replay plays one trace once, and sums up the run.
package replay

import (
	"cmp"
	"context"
	"slices"
	"strconv"

	"github.com/slablab/slablab/analysis/internal/diagnose"
	"github.com/slablab/slablab/analysis/internal/flagset"
	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/analysis/internal/store"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

// Source is a trace that can say what it is, as a [traces.File] can. If it has a
// method Progress() float64, that is passed on to Options.Progress.
type Source interface {
	traces.Reader
	Info() traces.Info
}

// Options say how to play a trace, and where the results go.
type Options struct {
	Replay sim.Options
	// Out, if not empty, is the folder for the Arrow tables. Results that are
	// there already stay unless Force is set.
	Out   string
	Force bool
	// Events adds a row for each request and each departing item to a [Run]'s tables,
	// in place of any Replay.Events.
	Events bool
	// TracePaths and Words go on record with the tables: the trace's files, and
	// the command-line words for how they were read and played.
	TracePaths, Words []string
	// Progress, if not nil, hears how far a stage has come, from 0 to 1. It may
	// be called concurrently.
	Progress func(stage string, done float64)
}

// Run replays a trace once. A run that fails leaves Out as it was.
func Run(ctx context.Context, source Source, options Options) (*results.Summary, error) {
	replay, watch := options.Replay, new(diagnose.Watcher)
	if replay.Sink != nil {
		watch.Next = append(watch.Next, replay.Sink)
	}
	var output *store.Output
	if options.Out != "" {
		var err error
		if output, err = store.CreateOutput(options.Out, options.meta(source.Info()), options.Force); err != nil {
			return nil, err
		}
		defer output.Abort()
		if watch.Next = append(watch.Next, output); options.Events {
			replay.Events = output
		}
	}
	replay.Sink = watch
	result, err := sim.Replay(ctx, WithProgress(source, "replaying", options.Progress), replay)
	// Ctrl-C also ends a pipe, which must not pass for the end of the trace.
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return nil, err
	}

	summary := countsOf(result, replay.Server)
	summary.Trace, summary.Seed, summary.Latency.Modelled = TraceOf(source.Info()), replay.Seed, true
	summary.Fill, summary.FillTTLSeconds, summary.WarmupSeconds = replay.Fill.String(), replay.FillTTL.Seconds(), replay.Warmup.Seconds()
	summary.Diagnoses = diagnose.Evidence{Summary: summary, Settings: flagset.Of(replay.Server), History: watch.History, Warnings: result.Warnings}.Diagnoses()
	if output != nil {
		err = output.Commit(summary)
	}
	return summary, err
}

func (o Options) meta(info traces.Info) store.Meta {
	words := slices.Clone(o.Words)
	if sample := o.Replay.Sample; sample > 0 {
		words = append(words, "--sample", strconv.FormatFloat(sample, 'g', -1, 64))
	}
	return store.Meta{Traces: o.TracePaths, Synthetic: info.Synthetic, Server: o.Replay.Server, Seed: o.Replay.Seed, Options: words, Events: o.Events}
}

func TraceOf(info traces.Info) results.Trace {
	return results.Trace{Name: info.Name, Format: info.Format, Synthetic: info.Synthetic, Hash: info.Hash}
}

// readerFunc is a function as a traces.Reader.
type readerFunc func([]traces.Request) (int, error)

func (f readerFunc) Read(batch []traces.Request) (int, error) { return f(batch) }

func WithProgress(source Source, stage string, progress func(string, float64)) traces.Reader {
	measured, ok := source.(interface{ Progress() float64 })
	if !ok || progress == nil {
		return source
	}
	return readerFunc(func(batch []traces.Request) (int, error) {
		progress(stage, measured.Progress())
		return source.Read(batch)
	})
}
