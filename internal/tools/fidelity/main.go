// Command fidelity holds replay to real memcached. It plays synthetic workloads
// to servers that it starts on loopback, replays the same workloads, prints both
// as Markdown, and fails if a bound of docs/fidelity.md is broken.
//
// Real runs take real time, so each is kept in the output folder and made only
// once. The predictions are made afresh every time.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"syscall"
	"time"

	"github.com/slablab/slablab/internal/peer"
	"github.com/slablab/slablab/internal/remote"
)

type options struct {
	suite, only, folder string
	slablab, profile    string
	// programs has the path of each release's memcached.
	programs      map[string]string
	repeats, jobs int
	tick, uptime  time.Duration
	connections   int
	seed          uint64
	kept, detail  bool
}

func main() {
	log.SetFlags(0)
	var o options
	flag.StringVar(&o.suite, "suite", "standard", "standard, wide (other rates, mixes and settings), short, warm (starts from snapshots), or latency")
	flag.StringVar(&o.only, "only", "", "run only the cases that match this regular expression")
	flag.StringVar(&o.folder, "out", "out/fidelity", "the folder that keeps the real runs")
	oldProgram := flag.String("memcached", "memcached", "memcached "+oldRelease)
	newProgram := flag.String("memcached-new", os.Getenv("SLABLAB_MEMCACHED_NEW"), "memcached "+newRelease+"; without it those cases are left out")
	flag.IntVar(&o.repeats, "repeats", 3, "real runs of each case")
	flag.IntVar(&o.jobs, "jobs", 5, "real runs at once")
	flag.DurationVar(&o.tick, "tick", 10*time.Millisecond, "send requests together at this interval; 0 sends each at its own time")
	flag.IntVar(&o.connections, "connections", 1, "connections to each server")
	flag.Uint64Var(&o.seed, "seed", 1, "the replays' seed")
	flag.DurationVar(&o.uptime, "uptime", 0, "the age of the replays' servers at the first row; 0 leaves it to the seed")
	flag.BoolVar(&o.kept, "kept", false, "start no server: use the real runs that the folder has")
	flag.BoolVar(&o.detail, "detail", false, "also compare counters over time and class by class")
	flag.StringVar(&o.slablab, "slablab", "", "latency: measure this program's serve instead of memcached")
	flag.StringVar(&o.profile, "latency-profile", "", "latency: check this profile instead of calibrating")
	flag.Parse()
	o.programs = map[string]string{oldRelease: *oldProgram, newRelease: *newProgram}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := o.run(ctx)
	stop()
	if err != nil {
		log.Fatal("fidelity: ", err)
	}
}

func (o *options) run(ctx context.Context) error {
	if flag.NArg() > 0 || o.repeats < 1 || o.jobs < 1 || o.connections < 1 {
		return errors.New("it takes only flags, and -repeats, -jobs and -connections are at least 1; see -help")
	}
	if o.suite == "latency" {
		return o.checkLatency(ctx, os.Stdout)
	}
	if o.suite == "warm" {
		return o.checkWarm(ctx, os.Stdout)
	}
	cases, err := o.chooseCases()
	if err != nil {
		return err
	}
	if !o.kept {
		if cases, err = o.runnable(ctx, cases); err != nil {
			return err
		}
		if err := o.measureMissing(ctx, cases); err != nil {
			return err
		}
	}
	err = o.judge(ctx, os.Stdout, cases)
	if o.suite == "standard" && !o.kept {
		fmt.Println()
		err = errors.Join(err, o.checkWarm(ctx, os.Stdout))
	}
	return err
}

func (o *options) chooseCases() ([]testCase, error) {
	only, err := regexp.Compile(o.only)
	if err != nil {
		return nil, fmt.Errorf("-only: %w", err)
	}
	cases, err := suite(o.suite)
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
