package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/slablab/slablab/analysis"
	"github.com/slablab/slablab/internal/remote/capture"
	"github.com/slablab/slablab/internal/remote/observing"
	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces"
)

const (
	// A settled shadow must be this near to a real server of its size, with a range under this width that holds the truth.
	// A shadow that follows the log has less to go on, and is allowed a larger error.
	mostShadowError, mostShadowWidth, mostWatchError = 0.005, 0.02, 0.015
	// Below this size, chance in how the pages are divided can put two real servers further apart than that.
	// A twin of each server then shows by how much.
	leastExactMiB = 256
	// The shadows are given mostSettlingTime, and then compared for comparedTime.
	mostSettlingTime, comparedTime = 30 * time.Minute, 150 * time.Second
)

// observedCase sends one workload to real servers of several sizes, each with clients that refill
// their own misses. Observers follow the first server, from when it is warm.
type observedCase struct {
	name, preset string
	// keys and families, if set, replace the preset's.
	keys     int64
	families string
	// A case with no preset plays the file of -trace, with its values multiplied by valueFactor.
	valueFactor uint32
	rate        int64
	sizesMiB    []int64
	warmup      time.Duration
}

func dyingAfter(life string) string {
	return "session:{hex:32} uses=8 life=" + life + " fade=2 sizes=lognormal:2000:0.4 ttls=0 mix=get"
}

var (
	observedCases = []observedCase{
		{name: "trace-x32", valueFactor: 32, rate: 20_000, sizesMiB: []int64{1024, 256, 512, 1536, 2048}, warmup: 2 * time.Minute},
		{name: "app", preset: "app", keys: 4_000_000, rate: 40_000, sizesMiB: []int64{1024, 256, 512, 2048}, warmup: 5 * time.Minute},
		{name: "die-young", preset: "sessions", families: dyingAfter("180s"), rate: 25_000, sizesMiB: []int64{1024, 256, 512, 1536, 2048}, warmup: 3 * time.Minute},
		{name: "loop", preset: "loop", keys: 1_600_000, rate: 30_000, sizesMiB: []int64{1024, 1536, 2048}, warmup: 60 * time.Second},
	}
	smallObservedCases = []observedCase{
		{name: "trace", valueFactor: 1, rate: 20_000, sizesMiB: []int64{32, 16, 48, 64}, warmup: 2 * time.Minute},
		{name: "app", preset: "app", rate: 6000, sizesMiB: []int64{64, 16, 32, 128}, warmup: time.Minute},
		{name: "die-young", preset: "sessions", families: dyingAfter("20s"), rate: 6000, sizesMiB: []int64{64, 16, 32, 128}, warmup: time.Minute},
		{name: "die-later", preset: "sessions", families: dyingAfter("60s"), rate: 6000, sizesMiB: []int64{64, 16, 32, 128}, warmup: 90 * time.Second},
		{name: "loop", preset: "loop", keys: 100_000, rate: 6000, sizesMiB: []int64{64, 32, 128, 512}, warmup: 30 * time.Second},
	}
)

// checkObserved runs two cases at once, which leaves the observers time to keep up.
func (o *options) checkObserved(cases []observedCase) func(context.Context, io.Writer) error {
	return func(ctx context.Context, w io.Writer) error {
		only, err := regexp.Compile(o.only)
		if err != nil {
			return fmt.Errorf("-only: %w", err)
		}
		cases := slices.DeleteFunc(slices.Clone(cases), func(c observedCase) bool {
			return !only.MatchString(c.name) || c.preset == "" && o.trace.path == ""
		})
		if len(cases) == 0 || o.kept {
			return errNothingToJudge
		}
		rows, failures := make([][]string, len(cases)), make([]error, len(cases))
		var running errgroup.Group
		running.SetLimit(2)
		for i, c := range cases {
			running.Go(func() error {
				rows[i], failures[i] = o.observeCase(ctx, c)
				log.Printf("%s has ended:\n%s", c.name, strings.Join(rows[i], "\n"))
				return nil
			})
		}
		err = running.Wait()
		fmt.Fprintln(w, "| Traffic | Via | Memory | Compared for | Real server | Shadow | Range | Error | A twin's |\n|---|---|--:|--:|--:|--:|--:|--:|--:|")
		for _, row := range slices.Concat(rows...) {
			fmt.Fprintln(w, row)
		}
		return errors.Join(append(failures, err)...)
	}
}

func (c *observedCase) rowsIn(length time.Duration) int64 { return c.rate * int64(length/time.Second) }

func (c *observedCase) open(tracePath string) (trace traces.Reader, done func(), err error) {
	if c.preset == "" {
		trace, done, err = (&testCase{file: &traceFile{path: tracePath}}).open()
		return multipliedTrace{trace, c.valueFactor}, done, err
	}
	presets := traces.ApplicationPresets()
	workload := presets[slices.IndexFunc(presets, func(w traces.Workload) bool { return w.Name == c.preset })]
	workload.Keys, workload.Families = cmp.Or(c.keys, workload.Keys), cmp.Or(c.families, workload.Families)
	workload.Rate, workload.Requests = c.rate, c.rowsIn(c.warmup+mostSettlingTime+comparedTime)
	return (&testCase{Workload: workload}).open()
}

func (o *options) observeCase(ctx context.Context, c observedCase) (rows []string, err error) {
	trace, done, err := c.open(o.trace.path)
	if err != nil {
		return nil, err
	}
	defer done()
	// The twins come after the others, and get the same requests from a little later.
	sizes := c.sizesMiB
	if slices.Min(sizes) < leastExactMiB {
		sizes = slices.Concat(sizes, sizes)
	}
	var servers []*steppedServer
	for _, size := range sizes {
		s, err := startStepped(ctx, o.programs[oldRelease], size)
		if err != nil {
			return nil, err
		}
		defer s.stop()
		servers = append(servers, s)
	}
	const twinsDelay = 5 * time.Second
	if err := playInLockstep(ctx, servers[:len(c.sizesMiB)], trace, c.rowsIn(twinsDelay), c.rate); err != nil {
		return nil, err
	}
	if err := playInLockstep(ctx, servers, trace, c.rowsIn(c.warmup-twinsDelay), c.rate); err != nil {
		return nil, err
	}
	dirs, err := c.observe(ctx, servers, trace, filepath.Join(o.folder, "observe"))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.name, err)
	}
	for _, dir := range dirs {
		judged, failure := c.judge(ctx, dir, servers)
		rows, err = append(rows, judged...), errors.Join(err, failure)
	}
	return rows, err
}

// observe plays on until the shadows have settled, and for comparedTime more. It returns the observers' folders.
func (c *observedCase) observe(ctx context.Context, servers []*steppedServer, trace traces.Reader, folder string) (dirs []string, err error) {
	observed, stop := context.WithCancel(ctx)
	var observers errgroup.Group
	defer func() { stop(); err = errors.Join(err, observers.Wait()) }()
	var sessions []*observing.Session
	for _, via := range []capture.Method{capture.Packets, capture.Watch} {
		dirs = append(dirs, filepath.Join(folder, fmt.Sprintf("%s-%d-%s", c.name, c.sizesMiB[0], via)))
		session, err := c.startObserver(ctx, servers[0], via, dirs[len(dirs)-1])
		if err != nil {
			return nil, err
		}
		sessions = append(sessions, session)
		observers.Go(func() error { return session.Run(observed) })
	}
	for err == nil && slices.ContainsFunc(sessions, c.isUnsettled) {
		err = playInLockstep(ctx, servers, trace, c.rate, c.rate)
	}
	if err == nil {
		err = playInLockstep(ctx, servers, trace, c.rowsIn(comparedTime), c.rate)
	}
	if errors.Is(err, io.EOF) { // a shadow that has not settled will have no figure
		return dirs, nil
	}
	return dirs, err
}

func (c *observedCase) isUnsettled(session *observing.Session) bool {
	shadows := session.Status().Shadows
	return len(shadows) == 0 || slices.ContainsFunc(shadows, func(s analysis.Shadow) bool {
		return !s.IsSettled && s.Flags == nil && slices.Contains(c.sizesMiB, s.MemoryBytes>>20)
	})
}

func (c *observedCase) startObserver(ctx context.Context, s *steppedServer, via capture.Method, dir string) (*observing.Session, error) {
	if err := os.RemoveAll(dir); err != nil {
		return nil, err
	}
	return observing.Start(ctx, observing.Options{
		Endpoint: s.Endpoint(), Via: via, Dir: dir, Notify: func(sentence string) { log.Printf("%s via %s: %s", c.name, via, sentence) },
	})
}

// judge compares the advice on an observer's folder with the real servers, over the stretch that the advice is for.
func (c *observedCase) judge(ctx context.Context, dir string, servers []*steppedServer) (rows []string, err error) {
	history, err := analysis.ReadHistory(dir)
	if err != nil {
		return nil, err
	}
	question := analysis.AdviseOptions{Window: analysis.WindowOf(history)}
	question.Out = dir
	if question.Replay.Server, err = server.ParseConfig(history.Flags...); err != nil {
		return nil, err
	}
	advice, err := analysis.Advise(ctx, nil, question)
	if err != nil {
		return nil, err
	}
	o, end := advice.Observation, time.Unix(history.UpdatedUnix, int64(time.Second/2))
	start := end.Add(-time.Duration(o.StretchSeconds * float64(time.Second)))
	for _, shadow := range o.Shadows {
		at := slices.Index(c.sizesMiB, shadow.MemoryBytes>>20)
		if at < 0 || shadow.Flags != nil {
			continue
		}
		name := fmt.Sprintf("%s via %s, %s", c.name, o.Via, shadow.Name())
		if shadow.MissRatio == nil {
			err = errors.Join(err, fmt.Errorf("%s: no figure (%s; the verdict is %s)", name, shadow.State(), advice.Verdict))
			continue
		}
		truth := servers[at].missRatio(start, end)
		low, high := shadow.MissRatioRange.Bounds(*shadow.MissRatio)
		var twins string
		if twin := len(c.sizesMiB) + at; twin < len(servers) {
			twins = fmt.Sprintf("%+.2f", 100*(servers[twin].missRatio(start, end)-truth))
		}
		rows = append(rows, fmt.Sprintf("| %s | %s | `%s` | %.0f s | %.2f%% | %.2f%% | %.2f to %.2f | %+.2f | %s |",
			c.name, o.Via, shadow.Name(), o.StretchSeconds, 100*truth, 100**shadow.MissRatio, 100*low, 100*high, 100*(*shadow.MissRatio-truth), twins))
		switch off := math.Abs(*shadow.MissRatio - truth); {
		case truth < low || truth > high:
			err = errors.Join(err, fmt.Errorf("%s: the range does not hold the real server's figure", name))
		case o.Via == string(capture.Watch) && off > mostWatchError, o.Via == string(capture.Packets) && (off > mostShadowError || high-low >= mostShadowWidth):
			err = errors.Join(err, fmt.Errorf("%s: the shadow is too far from the real server, or its range is too wide", name))
		}
	}
	return rows, err
}
