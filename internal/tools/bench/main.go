//go:build linux

// Bench is the program behind `make bench`. It measures a slablab binary from
// outside, each figure beside its peer, and prints Markdown tables.
// docs/performance.md gives the method.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/pflag"
)

// A section measures related figures into one table.
type section struct {
	name, title string
	measure     func(*bench, context.Context, *table) error
}

var sections = []section{
	{"trace", "A real trace, beside libCacheSim", (*bench).realTrace},
	{"replay", "Replay speed", (*bench).replaySpeed},
	{"cachesim", "Direct replay beside libCacheSim", (*bench).besideCachesim},
	{"direct", "Accuracy of a direct replay", (*bench).directAccuracy},
	{"sampling", "Accuracy of a sample of 3%", (*bench).samplingAccuracy},
	{"policies", "Misses of slablab's own policies against memcached 1.6.45", (*bench).comparePolicies},
	{"scale", "Large caches and long gaps", (*bench).replayScale},
	{"length", "Long traces", (*bench).replayLength},
	{"sweep", "Sweep and tune", (*bench).sweepAndTune},
	{"tune", "Tuning at scale", (*bench).tuneAtScale},
	{"serve", "Serving: keys per server CPU second", (*bench).throughput},
	{"latency", "Serving: latency when every get hits", (*bench).latencyOfHits},
	{"moving", "Serving: latency while evicting and moving pages", (*bench).latencyWhileMoving},
	{"flash", "Serving: flash reads per server CPU second", (*bench).flashReads},
	{"overhead", "Serving: the cost of options, in keys per server CPU second", (*bench).overhead},
	{"memory", "Serving: resident memory", (*bench).memory},
	{"observe", "The cost of observing", (*bench).observerCost},
	{"observe-month", "Observing for a simulated month", (*bench).observeMonth},
}

// quickDivisor is how much --quick shrinks traces, caches and timed windows.
const quickDivisor = 20

// bench is one invocation: the programs to measure and how long to measure them.
type bench struct {
	slablab, released, cachesim, memtier string // absolute paths; all but the first may be empty
	realTracePath                        string
	memcacheds, policyCases              []string
	work                                 string // holds traces and scratch output
	rounds                               int
	quick                                bool
	serverCPU, clientCPU                 int
	progress                             io.Writer
}

// sized returns a full run's count, or less under --quick.
func (b *bench) sized(full int) int {
	if b.quick {
		return full / quickDivisor
	}
	return full
}

func main() {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "SLABLAB_") {
			_ = os.Unsetenv(name) // it would change what is measured
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	b, chosen, err := parseFlags(args, stderr)
	if err != nil {
		return err
	}
	if err := b.findPrograms(); err != nil {
		return err
	}
	if b.clientCPU, b.serverCPU, err = chooseCPUs(); err != nil {
		return err
	}
	removeWork, err := b.prepareWork()
	if err != nil {
		return err
	}
	defer removeWork()

	b.printConditions(stdout)
	var failures []error
	for _, s := range chosen {
		started, figures := time.Now(), &table{title: s.title}
		fmt.Fprintf(stderr, "%s ", s.name)
		err := s.measure(b, ctx, figures)
		fmt.Fprintf(stderr, " %v\n", time.Since(started).Round(time.Second))
		if ctx.Err() != nil {
			return errors.New("interrupted")
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", s.name, err))
			figures.note("This section failed part-way, so its table is incomplete.")
		}
		figures.print(stdout)
	}
	return errors.Join(failures...)
}

func parseFlags(args []string, stderr io.Writer) (*bench, []section, error) {
	var names []string
	for _, s := range sections {
		names = append(names, s.name)
	}
	b, flags := &bench{progress: stderr}, pflag.NewFlagSet("bench", pflag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.StringVar(&b.slablab, "slablab", "bin/slablab", "the `binary` to measure")
	flags.StringArrayVar(&b.memcacheds, "memcached", nil, "a memcached `binary`; repeat for more (default the one on PATH)")
	flags.StringVar(&b.released, "released", "", "the last release's `binary`, the peer of replay")
	flags.StringVar(&b.cachesim, "cachesim", "", "libCacheSim's cachesim `binary`, the peer of a direct replay")
	flags.StringVar(&b.memtier, "memtier", "", "a memtier_benchmark `binary`, to load the serve section in place of the built-in client")
	flags.StringVar(&b.realTracePath, "trace", "", "a real trace `file` of any format, for the section trace")
	flags.StringVar(&b.work, "work", "", "keep the generated traces (3 GB) in this `folder`, and reuse them (default a temporary one)")
	flags.StringArrayVar(&b.policyCases, "policy-case", nil, "a preset or file for the section policies, as `TRACE:SIZES[:WARMUP]`; repeat for more (default every preset)")
	flags.IntVar(&b.rounds, "rounds", 5, "how many times to measure each figure")
	flags.BoolVar(&b.quick, "quick", false, "shrink everything, to check that the benchmarks run; the figures mean little")
	wanted := flags.StringSlice("sections", names, "the `sections` to run")
	if err := flags.Parse(args); err != nil {
		return nil, nil, err
	}
	if flags.NArg() > 0 {
		return nil, nil, fmt.Errorf("unexpected argument %q; choose sections with --sections", flags.Arg(0))
	}
	if b.rounds < 1 {
		return nil, nil, errors.New("--rounds must be at least 1")
	}
	var chosen []section
	for _, name := range *wanted {
		i := slices.Index(names, name)
		if i < 0 {
			return nil, nil, fmt.Errorf("no section is called %q; there are %s", name, strings.Join(names, ", "))
		}
		chosen = append(chosen, sections[i])
	}
	return b, chosen, nil
}

// findPrograms makes every path absolute, so that a wrong one fails before minutes are spent.
func (b *bench) findPrograms() error {
	if path, err := exec.LookPath("memcached"); err == nil && len(b.memcacheds) == 0 {
		b.memcacheds = []string{path}
	}
	paths := []*string{&b.slablab, &b.released, &b.cachesim, &b.memtier}
	for i := range b.memcacheds {
		paths = append(paths, &b.memcacheds[i])
	}
	for _, path := range paths {
		if *path == "" {
			continue
		}
		found, err := exec.LookPath(*path)
		if err != nil {
			return err
		}
		if *path, err = filepath.Abs(found); err != nil {
			return err
		}
	}
	return nil
}

// prepareWork makes the work folder. Only a temporary one is removed afterwards.
func (b *bench) prepareWork() (remove func(), err error) {
	if b.work == "" {
		b.work, err = os.MkdirTemp("", "slablab-bench-")
		return func() { _ = os.RemoveAll(b.work) }, err
	}
	if b.work, err = filepath.Abs(b.work); err != nil {
		return nil, err
	}
	return func() {}, os.MkdirAll(b.work, 0o755)
}

func (b *bench) printConditions(w io.Writer) {
	fmt.Fprintf(w, "%s. Medians of %d alternating rounds; in brackets, the lowest and highest ratio of one round.\n", describeMachine(), b.rounds)
	if b.quick {
		fmt.Fprintf(w, "\nWith --quick, sizes are 1/%d of those stated and the verdicts mean little.\n", quickDivisor)
	}
}
