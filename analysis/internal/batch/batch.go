// Package batch replays one trace many times, here or on a Slurm cluster.
package batch

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/slablab/slablab/analysis/internal/folder"
	"github.com/slablab/slablab/analysis/internal/layout"
	"github.com/slablab/slablab/analysis/internal/replay"
	"github.com/slablab/slablab/analysis/internal/report"
	"github.com/slablab/slablab/analysis/internal/store"
	"github.com/slablab/slablab/analysis/internal/survey"
	"github.com/slablab/slablab/analysis/internal/tables"
	"github.com/slablab/slablab/internal/base/outfile"
	"github.com/slablab/slablab/traces"
)

const (
	spoolFile    = "trace.spool"
	snapshotFile = "start.snapshot"

	// sizeSample is enough distinct items to estimate a run's memory.
	sizeSample = 1 << 13
)

// BatchOptions holds what sweeps and searches share. Out is required; Events
// and Replay's Seed, Sink and Events are not used. Its name is that of the
// field which embeds it in package analysis, and so cannot be shorter.
type BatchOptions struct {
	replay.Options
	// Seeds vary the timing. Each setting is judged over all of them.
	Seeds []uint64
	// Jobs is how many runs go at once: every core, if 0. MemoryBudgetBytes may
	// hold some back: half of the available memory, if 0. Neither changes a result.
	Jobs              int
	MemoryBudgetBytes int64
	// Command is recorded as the words that repeat the work.
	Command []string
	// Notify, if not nil, hears what a person should know while waiting.
	Notify func(message string)
}

// Batch is a trace parsed once, ready to be replayed many times, and the folder
// that receives the results. It holds that folder's lock until Close, and keeps
// the parsed trace in the staging area there, so that no crash leaves it behind
// for longer than until the next start.
type Batch struct {
	BatchOptions
	slurm *Slurm
	Stage *folder.Stage
	spool *os.File

	// sharedSnapshot is the path of a copy in the staging area, if there is one.
	sharedSnapshot string

	*replay.Parsed
	// Survey covers the whole trace, and Warmup holds the counts of its warm-up.
	Survey *survey.Survey
	Warmup struct{ Requests, Reads int64 }
	// Tuned says that the classes are being searched, so that no diagnosis suggests it.
	Tuned      bool
	startSizes []layout.Size
	// runs holds each distinct run once, so that none is made twice.
	runs           map[string]*Run
	warnedOfBudget bool
}

// ErrNoReads is the error of Open for a trace without reads.
var ErrNoReads = errors.New("the trace has no reads to count, so settings cannot be ranked by miss ratio; replay shows what it does to memory")

// resultFiles are what a finished sweep or search consists of, besides its runs.
var resultFiles = []string{store.SweepFile, store.TuningFile, store.AdviceFile, tables.Sweep.File(), store.ReportFile}

// Open parses the trace. seal is the file that Commit will write, and slurm may be nil.
func Open(ctx context.Context, source replay.Source, options BatchOptions, slurm *Slurm, seal string) (*Batch, error) {
	if options.Out == "" {
		return nil, errors.New("a sweep or a search needs a folder for its results")
	}
	if options.Replay.Policy != nil || options.Replay.Start != nil {
		// A run's name must cover all that decides it, and a function has no name.
		return nil, errors.New("a sweep or a search cannot take Replay.Policy or Replay.Start: use Run for each setting")
	}
	if len(options.Seeds) == 0 {
		options.Seeds = []uint64{1}
	}
	if options.Progress == nil {
		options.Progress = func(string, float64) {}
	}
	if options.Notify == nil {
		options.Notify = func(string) {}
	}
	others := slices.DeleteFunc(slices.Clone(resultFiles), func(name string) bool { return name == seal })
	// Forced, because only the trace's hash can tell whether this is a resumption: see CheckOverwrite.
	stage, err := folder.Layout{Seal: seal, Others: others}.Begin(options.Out, true)
	if err != nil {
		return nil, err
	}
	b := &Batch{BatchOptions: options, slurm: slurm, Stage: stage, Survey: survey.New(sizeSample), runs: map[string]*Run{}}
	if err := b.parse(ctx, source); err != nil {
		b.Close()
		return nil, err
	}
	return b, nil
}

func (b *Batch) parse(ctx context.Context, source replay.Source) (err error) {
	if b.spool, err = os.Create(b.Stage.Path(spoolFile)); err != nil {
		return err
	}
	b.Parsed, err = replay.Parse(ctx, source, b.spool, b.Options, func(batch []traces.Request) {
		b.Survey.Add(batch)
		for i := 0; i < len(batch) && batch[i].TimeNanos < int64(b.Replay.Warmup); i++ {
			b.Warmup.Requests++
			if batch[i].Op.IsRead() {
				b.Warmup.Reads++
			}
		}
	})
	switch {
	case errors.Is(err, replay.ErrNoRoom):
		return fmt.Errorf("%w; free some space, or choose another --out", err)
	case err != nil:
		return err
	case b.Survey.Requests == b.Warmup.Requests:
		return fmt.Errorf("no request is left after the warm-up of %v: shorten --warmup", b.Replay.Warmup)
	case b.Survey.Reads == b.Warmup.Reads:
		return ErrNoReads
	case b.Start == nil:
		return nil
	}
	if b.startSizes = b.Start.Sizes(); b.slurm != nil {
		return b.shareSnapshot()
	}
	return nil
}

// Each shows the first requests of the trace to visit, as a stage of the work.
func (b *Batch) Each(ctx context.Context, stage string, requests int64, visit func([]traces.Request)) error {
	var done int
	return b.Parsed.Each(ctx, requests, func(batch []traces.Request) {
		visit(batch)
		done += len(batch)
		b.Progress(stage, float64(done)/float64(requests))
	})
}

// shareSnapshot copies the snapshot to where a cluster's nodes can see it.
func (b *Batch) shareSnapshot() error {
	path, err := filepath.Abs(b.Stage.Path(snapshotFile))
	if err != nil {
		return err
	}
	original, err := os.Open(b.StartFrom.Path)
	if err != nil {
		return err
	}
	defer original.Close() //nolint:errcheck // only read
	shared, err := os.Create(path)
	if err != nil {
		return err
	}
	b.sharedSnapshot = path
	_, err = io.Copy(shared, original)
	return errors.Join(err, shared.Close())
}

// CheckOverwrite refuses a folder that holds other results, unless forced or
// losesNothing says that the new ones contain them.
func (b *Batch) CheckOverwrite(losesNothing func() bool) error {
	if _, err := store.ReadSummary(b.Out); !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s holds the tables of a replay; choose another --out", b.Out)
	}
	for _, name := range resultFiles {
		if _, err := os.Lstat(filepath.Join(b.Out, name)); err == nil {
			if b.Force || losesNothing() {
				return nil
			}
			return fmt.Errorf("%s already holds other results (%s); choose another --out, or add --force to replace them", b.Out, name)
		}
	}
	return nil
}

// Commit publishes the result, then writes its report.
func (b *Batch) Commit(name string, result any) error {
	text, err := json.MarshalIndent(result, "", "  ")
	if err != nil {
		return err
	}
	if err := errors.Join(b.spool.Close(), os.Remove(b.spool.Name())); err != nil {
		return err
	}
	if b.sharedSnapshot != "" {
		if err := os.Remove(b.sharedSnapshot); err != nil {
			return err
		}
	}
	if err := outfile.Replace(b.Stage.Path(name), append(text, '\n')); err != nil {
		return err
	}
	if err := b.Stage.Commit(); err != nil {
		return err
	}
	if b.Force {
		b.removeOtherRuns()
	}
	return report.WriteFile(filepath.Join(b.Out, store.ReportFile), true, b.Out)
}

// removeOtherRuns clears out the runs of the results that were replaced.
func (b *Batch) removeOtherRuns() {
	entries, _ := os.ReadDir(filepath.Join(b.Out, runsDir)) // what stays only takes space
	kept := map[string]bool{}
	for _, run := range b.runs {
		kept[run.Dir] = true
	}
	for _, entry := range entries {
		if dir := runsDir + "/" + entry.Name(); !kept[dir] && runName.MatchString(entry.Name()) {
			_ = os.RemoveAll(filepath.Join(b.Out, dir))
		}
	}
}

// Close discards all but the finished runs, unless Commit came first.
func (b *Batch) Close() {
	if b.spool != nil {
		_ = b.spool.Close() // it is scratch, and may be closed already
	}
	b.Stage.Abort()
}
