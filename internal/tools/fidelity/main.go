// Command fidelity holds replay to real memcached. It plays synthetic workloads or a trace
// to servers that it starts on loopback, replays the same workloads, prints both
// as Markdown, and fails if a bound of docs/fidelity.md is broken.
//
// Real runs take real time, so each is kept in the output folder and made only
// once. The predictions are made afresh every time.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/slablab/slablab/internal/remote"
	"github.com/slablab/slablab/internal/remote/peer"
)

type options struct {
	suite, only, folder string
	slablab, profile    string
	// programs has the path of each release's memcached.
	programs            map[string]string
	seeds, mostSeeds    int
	spoil               string
	wired               int
	repeats, jobs       int
	tick, uptime        time.Duration
	connections         int
	seed                uint64
	kept, piece, detail bool
	trace               traceFile
	traceFlags          string
}

func main() {
	log.SetFlags(0)
	var o options
	flag.StringVar(&o.suite, "suite", "situations,causes,pool,standard,flash,warm",
		"any of situations (advice, followed on a real server), causes, pool, pool-advice, observe, observe-small, standard, short, wide (other rates, mixes and settings), flash, flash-large, warm (starts from snapshots), trace (the file of -trace) and latency")
	flag.StringVar(&o.only, "only", "", "run only the cases that match this regular expression")
	flag.StringVar(&o.folder, "out", "out/fidelity", "the folder that keeps the real runs")
	oldProgram := flag.String("memcached", "memcached", "memcached "+oldRelease)
	newProgram := flag.String("memcached-new", os.Getenv("SLABLAB_MEMCACHED_NEW"), "memcached "+newRelease+"; without it those cases are left out")
	flag.IntVar(&o.repeats, "repeats", 3, "real runs of each case")
	flag.IntVar(&o.jobs, "jobs", 5, "real runs at once")
	flag.DurationVar(&o.tick, "tick", 10*time.Millisecond, "send requests together at this interval; 0 sends each at its own time")
	flag.IntVar(&o.connections, "connections", 1, "connections to each server")
	flag.Uint64Var(&o.seed, "seed", 1, "picks the replays' seeds")
	flag.IntVar(&o.seeds, "seeds", 8, "replays of each case")
	flag.IntVar(&o.mostSeeds, "most-seeds", mostSeeds, "replays of a case before it is called apart from its real runs")
	flag.IntVar(&o.wired, "wired", 1, "how many of -seeds go over the wire; the others are direct, which is several times faster")
	flag.StringVar(&o.spoil, "spoil", "", "server flags for the replays alone, to see the check fail for a wrong model")
	flag.DurationVar(&o.uptime, "uptime", 0, "the age of the replays' servers at the first row; 0 leaves it to the seed")
	flag.BoolVar(&o.kept, "kept", false, "start no server: use the real runs that the folder has")
	flag.BoolVar(&o.piece, "piece", false, "make one round of -jobs missing real runs, and judge nothing")
	flag.BoolVar(&o.detail, "detail", false, "also compare counters over time and class by class")
	flag.StringVar(&o.slablab, "slablab", "", "latency: also measure this program's serve")
	flag.StringVar(&o.profile, "latency-profile", "", "latency: check this profile instead of calibrating")
	flag.StringVar(&o.trace.path, "trace", "", "a trace to play to both releases; unless -suite is given, only its suite runs")
	flag.DurationVar(&o.trace.to, "trace-to", 10*time.Minute, "trace: play at most this much of it, which takes as long; 0 plays all")
	flag.StringVar(&o.traceFlags, "trace-flags", "-m 20;-m 32", "trace: the server flags of each case, separated by semicolons")
	if flag.Parse(); o.trace.path != "" && o.suite == flag.Lookup("suite").DefValue {
		o.suite = "trace"
	}
	o.programs = map[string]string{oldRelease: *oldProgram, newRelease: *newProgram}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := o.run(ctx)
	stop()
	if err != nil {
		log.Fatal("fidelity: ", err)
	}
}

func (o *options) run(ctx context.Context) (err error) {
	if flag.NArg() > 0 || min(o.repeats, o.jobs, o.connections, o.seeds) < 1 {
		return errors.New("it takes only flags, and -repeats, -jobs, -connections and -seeds are at least 1; see -help")
	}
	if o.piece && (o.kept || suites[o.suite] == nil) {
		return errors.New("-piece needs one -suite, not warm or latency, and no -kept")
	}
	checks := map[string]func(context.Context, io.Writer) error{
		"observe": o.checkObserved(observedCases), "observe-small": o.checkObserved(smallObservedCases),
		"latency": o.checkLatency, "warm": o.checkWarm, "situations": o.checkSituations, "causes": o.checkCauses, "pool": o.checkPool,
		"pool-advice": o.checkPoolAdvice, "trace": o.checkTrace,
	}
	names := strings.Split(o.suite, ",")
	for _, name := range names {
		if cases, ok := suites[name]; ok {
			checks[name] = func(ctx context.Context, w io.Writer) error { return o.check(ctx, w, cases()) }
		} else if checks[name] == nil {
			return fmt.Errorf("there is no suite %q; -help lists them", name)
		}
	}
	idle := 0
	for i := 0; i < len(names) && ctx.Err() == nil; i++ {
		if failure := checks[names[i]](ctx, os.Stdout); errors.Is(failure, errNothingToJudge) {
			log.Printf("the suite %s has nothing to judge", names[i])
			idle++
		} else {
			err = errors.Join(err, failure)
		}
		fmt.Println()
	}
	if idle == len(names) {
		return errNothingToJudge
	}
	return cmp.Or(err, ctx.Err())
}

// check makes the real runs that are missing, and judges replay by all of them.
func (o *options) check(ctx context.Context, w io.Writer, cases []testCase) error {
	cases, err := o.choose(cases)
	if err != nil {
		return err
	}
	if !o.kept {
		if cases, err = o.runnable(ctx, cases); err != nil {
			return err
		}
		if err := o.measureMissing(ctx, cases); err != nil || o.piece {
			log.Printf("%d real runs are still to be made", len(o.missingRuns(cases)))
			return err
		}
	}
	return o.judge(ctx, w, cases)
}

func (o *options) choose(cases []testCase) ([]testCase, error) {
	only, err := regexp.Compile(o.only)
	if err != nil {
		return nil, fmt.Errorf("-only: %w", err)
	}
	cases = slices.DeleteFunc(cases, func(c testCase) bool { return !only.MatchString(c.String()) })
	for i := 0; i < len(cases) && err == nil; i++ {
		cases[i].stem, err = o.stem(&cases[i])
	}
	return cases, err
}

// runnable leaves out the cases that have no memcached, and makes sure that the
// others have the release that they will be reported under.
func (o *options) runnable(ctx context.Context, cases []testCase) ([]testCase, error) {
	for _, release := range []string{oldRelease, newRelease} {
		if o.programs[release] == "" {
			log.Printf("no memcached %s was named (-memcached-new), so its cases are left out", release)
			cases = slices.DeleteFunc(cases, func(c testCase) bool { return c.Release == release })
			continue
		}
		server, err := peer.Start(ctx, o.programs[release])
		if err != nil {
			return nil, err
		}
		snapshot, err := remote.Inspect(ctx, server.Address)
		server.Stop()
		if err != nil {
			return nil, err
		}
		if snapshot.Version != release {
			log.Printf("%s is %s, not %s; it is predicted as what it is", o.programs[release], snapshot.Version, release)
		}
	}
	return cases, nil
}
