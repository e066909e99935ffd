package advise

import (
	"context"
	"slices"

	"github.com/slablab/slablab/analysis"
	"github.com/slablab/slablab/internal/remote"
	"github.com/slablab/slablab/traces"
	"github.com/slablab/slablab/traces/snapshot"
)

// Run advises from files, and returns their warnings too.
func Run(ctx context.Context, files Files, options analysis.BatchOptions) (*analysis.Advice, []string, error) {
	file, err := snapshot.Open(files.Snapshot)
	if err != nil {
		return nil, nil, err
	}
	config, notes, err := remote.SnapshotConfig(file)
	if err != nil {
		return nil, nil, err
	}
	warnings := slices.Concat(file.Header.Warnings, notes)
	options.StartFrom, options.TracePaths = &analysis.StartFrom{Path: files.Snapshot, File: file, Server: config}, files.Traces
	options.Words = []string{"--start-from", files.Snapshot}
	question := analysis.AdviseOptions{BatchOptions: options, Window: files.Window}
	if len(files.Traces) == 0 {
		advice, err := analysis.Advise(ctx, nil, question)
		return advice, warnings, err
	}
	trace, err := traces.Open(files.Traces, traces.Options{})
	if err != nil {
		return nil, warnings, err
	}
	defer trace.Close() //nolint:errcheck // only read
	advice, err := analysis.Advise(ctx, trace, question)
	return advice, append(warnings, trace.Info().Warnings...), err
}
