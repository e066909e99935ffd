package analysis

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
	"github.com/slablab/slablab/analysis/internal/spool"
	"github.com/slablab/slablab/analysis/internal/survey"
	"github.com/slablab/slablab/analysis/internal/tables"
	"github.com/slablab/slablab/traces"
)

const (
	spoolFile = "trace.spool"

	batchRequests = 4096
	// sizeSample is enough distinct items to estimate a run's memory.
	sizeSample = 1 << 13
)

// BatchOptions holds what sweeps and searches share. Out is required; Events
// and Replay's Seed, Sink and Events are not used.
type BatchOptions struct {
	Options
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

// bench is a trace parsed once, ready to be replayed many times, and the folder
// that receives the results. It holds that folder's lock until close, and keeps
// the parsed trace in the staging area there, so that no crash leaves it behind
// for longer than until the next start.
type bench struct {
	BatchOptions
	slurm *Slurm
	stage *folder.Stage
	spool *os.File

	trace Trace
	// survey covers the whole trace, and warmup the counts of its warm-up.
	survey *survey.Survey
	warmup struct{ Requests, Reads int64 }
	// jobs holds each distinct run once, so that none is made twice.
	jobs           map[string]*job
	warnedOfBudget bool
}

// resultFiles are what a finished sweep or search consists of, besides its runs.
var resultFiles = []string{sweepFile, tuningFile, tables.Sweep.File(), ReportFile}

func openBench(ctx context.Context, source Source, options BatchOptions, slurm *Slurm, seal string) (*bench, error) {
	if options.Out == "" {
		return nil, errors.New("a sweep or a search needs a folder for its results")
	}
	if options.Replay.Policy != nil {
		// A run's name must cover all that decides it, and a function has no name.
		return nil, errors.New("a sweep or a search cannot take Replay.Policy: use Run for each setting")
	}
	if options.Progress == nil {
		options.Progress = func(string, float64) {}
	}
	if options.Notify == nil {
		options.Notify = func(string) {}
	}
	others := slices.DeleteFunc(slices.Clone(resultFiles), func(name string) bool { return name == seal })
	// Forced, because only the trace's hash can tell whether this is a resumption: see checkOverwrite.
	stage, err := folder.Layout{Seal: seal, Others: others}.Begin(options.Out, true)
	if err != nil {
		return nil, err
	}
	b := &bench{BatchOptions: options, slurm: slurm, stage: stage, survey: survey.New(sizeSample), jobs: map[string]*job{}}
	if err := b.parse(ctx, source); err != nil {
		b.close()
		return nil, err
	}
	return b, nil
}

func (b *bench) parse(ctx context.Context, source Source) (err error) {
	if b.spool, err = os.Create(b.stage.Path(spoolFile)); err != nil {
		return err
	}
	noRoom := func(err error) error {
		if err == nil {
			return nil
		}
		return fmt.Errorf("cannot keep the parsed trace in %s: %w; free some space, or choose another --out", b.Out, err)
	}
	writer := spool.NewWriter(b.spool)
	err = eachBatch(ctx, withProgress(source, "reading", b.Progress), func(batch []traces.Request) error {
		b.survey.Add(batch)
		for i := 0; i < len(batch) && batch[i].TimeNanos < int64(b.Replay.Warmup); i++ {
			b.warmup.Requests++
			if batch[i].Op.IsRead() {
				b.warmup.Reads++
			}
		}
		return noRoom(writer.Write(batch))
	})
	if closeErr := noRoom(writer.Close()); err == nil {
		err = closeErr
	}
	switch b.trace = traceOf(source.Info()); {
	case err != nil:
		return err
	case b.survey.Requests == b.warmup.Requests:
		return fmt.Errorf("no request is left after the warm-up of %v: shorten --warmup", b.Replay.Warmup)
	case b.survey.Reads == b.warmup.Reads:
		return errors.New("the trace has no reads to count, so settings cannot be ranked by miss ratio; replay shows what it does to memory")
	}
	return nil
}

func eachBatch(ctx context.Context, reader traces.Reader, use func([]traces.Request) error) error {
	batch := make([]traces.Request, batchRequests)
	for ctx.Err() == nil {
		n, err := reader.Read(batch)
		if errors.Is(err, io.EOF) {
			break // Ctrl-C also ends a pipe, which must not pass for the end of the trace
		}
		if err == nil {
			err = use(batch[:n])
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// surveyStart surveys the first requests of the trace.
func (b *bench) surveyStart(ctx context.Context, requests int64, sizeSample int) (*survey.Survey, error) {
	start := survey.New(sizeSample)
	return start, eachBatch(ctx, spool.NewReader(b.spool, requests), func(batch []traces.Request) error {
		start.Add(batch)
		return nil
	})
}

// checkOverwrite refuses a folder that holds other results, unless forced or
// losesNothing says that the new ones contain them.
func (b *bench) checkOverwrite(losesNothing func() bool) error {
	if _, err := readSummary(b.Out); !errors.Is(err, fs.ErrNotExist) {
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

// commit publishes the result, then writes its report.
func (b *bench) commit(name string, result any) error {
	text, err := json.MarshalIndent(result, "", "  ")
	if err != nil {
		return err
	}
	if err := errors.Join(b.spool.Close(), os.Remove(b.spool.Name())); err != nil {
		return err
	}
	if err := folder.WriteFile(b.stage.Path(name), append(text, '\n')); err != nil {
		return err
	}
	if err := b.stage.Commit(); err != nil {
		return err
	}
	if b.Force {
		b.removeOtherRuns()
	}
	return WriteReport(filepath.Join(b.Out, ReportFile), true, b.Out)
}

// removeOtherRuns clears out the runs of the results that were replaced.
func (b *bench) removeOtherRuns() {
	entries, _ := os.ReadDir(filepath.Join(b.Out, runsDir)) // what stays only takes space
	kept := map[string]bool{}
	for _, j := range b.jobs {
		kept[j.Dir] = true
	}
	for _, entry := range entries {
		if dir := runsDir + "/" + entry.Name(); !kept[dir] && runName.MatchString(entry.Name()) {
			_ = os.RemoveAll(filepath.Join(b.Out, dir))
		}
	}
}

func (b *bench) close() {
	if b.spool != nil {
		_ = b.spool.Close() // it is scratch, and may be closed already
	}
	b.stage.Abort()
}
