package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/zeebo/xxh3"
	"golang.org/x/sync/errgroup"

	"github.com/slablab/slablab/internal/peer"
	"github.com/slablab/slablab/internal/player"
	"github.com/slablab/slablab/internal/remote"
	"github.com/slablab/slablab/sim/play"
	"github.com/slablab/slablab/traces"
)

const (
	// fingerprintRows is how much of a trace goes into the name of its files.
	fingerprintRows = 1024
	sampleEvery     = 10 * time.Second
	// startStagger makes repeats meet the server's one-second clock at different
	// phases, as runs started by hand would.
	startStagger = 650 * time.Millisecond
	// attempts is how often a run is tried that the machine was too busy to pace.
	attempts = 3
)

// A measurement is one real run, as kept in the output folder.
type measurement struct {
	Case      testCase `json:"case"`
	MissRatio float64  `json:"miss_ratio"`
	// Timeline has the server's statistics every sampleEvery, and Final at the end.
	Timeline []*remote.Status `json:"timeline"`
	Final    *remote.Status   `json:"final"`
}

// stem names a case's files by all that decides a run, the generator's output
// included, so that a changed case is measured again.
func (o *options) stem(c *testCase) (string, error) {
	trace, err := traces.Generate(c.Workload, traceSeed)
	if err != nil {
		return "", fmt.Errorf("%v: %w", c, err)
	}
	rows := make([]traces.Request, fingerprintRows)
	n, err := trace.Read(rows)
	if err != nil {
		return "", err
	}
	hash := xxh3.HashString(fmt.Sprint(c, c.Workload, rows[:n], o.tick, o.connections))
	name := strings.NewReplacer(" -", "_", " ", "-").Replace(c.String())
	return filepath.Join(o.folder, fmt.Sprintf("%s.%08x", name, uint32(hash))), nil
}

func (c *testCase) path(repeat int) string { return fmt.Sprintf("%s.%d.json", c.stem, repeat+1) }

// measureMissing makes the real runs that the output folder lacks.
func (o *options) measureMissing(ctx context.Context, cases []testCase) error {
	if err := os.MkdirAll(o.folder, 0o777); err != nil {
		return err
	}
	defer player.Reserve(o.jobs)()
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(o.jobs)
	for repeat := range o.repeats {
		for i := range cases {
			group.Go(func() error { return o.measureIfMissing(ctx, &cases[i], repeat) })
		}
	}
	return group.Wait()
}

func (o *options) measureIfMissing(ctx context.Context, c *testCase, repeat int) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	path := c.path(repeat)
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for attempt := 1; ; attempt++ {
		m, err := o.measure(ctx, c, time.Duration(repeat)*startStagger)
		switch {
		case errors.Is(err, errLate) && attempt < attempts:
			log.Printf("%v: %v; trying again", c, err)
		case err != nil:
			return fmt.Errorf("%v: %w", c, err)
		default:
			log.Printf("measured %v, run %d: miss ratio %.4f", c, repeat+1, m.MissRatio)
			return save(path, m)
		}
	}
}

var errLate = errors.New("the machine could not keep the pace (lower -jobs)")

func (o *options) measure(ctx context.Context, c *testCase, delay time.Duration) (*measurement, error) {
	server, err := peer.Start(ctx, append([]string{o.programs[c.Release]}, c.Flags...)...)
	if err != nil {
		return nil, err
	}
	defer server.Stop()
	trace, err := traces.Generate(c.Workload, traceSeed)
	if err != nil {
		return nil, err
	}
	time.Sleep(delay)
	m := &measurement{Case: *c}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() (err error) {
		m.Timeline, err = sample(ctx, server.Address, c.duration())
		return err
	})
	group.Go(func() error {
		result, err := player.Play(ctx, server.Address, trace, player.Options{Script: play.Options{Connections: o.connections}, Tick: o.tick})
		if err != nil {
			return err
		}
		if !result.KeptPace() {
			return fmt.Errorf("%w: 1%% of requests were over %v late", errLate, time.Duration(result.Lag.Quantile(0.99)).Round(time.Millisecond))
		}
		m.MissRatio = result.MissRatio()
		m.Final, err = remote.Inspect(ctx, server.Address)
		return err
	})
	return m, group.Wait()
}

func sample(ctx context.Context, address string, span time.Duration) ([]*remote.Status, error) {
	ticker := time.NewTicker(sampleEvery)
	defer ticker.Stop()
	var timeline []*remote.Status
	for at := sampleEvery; at < span; at += sampleEvery {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-ticker.C:
		}
		snapshot, err := remote.Inspect(ctx, address)
		if err != nil {
			return nil, err
		}
		timeline = append(timeline, snapshot)
	}
	return timeline, nil
}

// save makes the file appear only when it is whole.
func save(path string, m *measurement) error {
	text, err := json.Marshal(m)
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+".partial", text, 0o666); err != nil {
		return err
	}
	return os.Rename(path+".partial", path)
}

// load returns those of a case's runs that the output folder has.
func (o *options) load(c *testCase) ([]measurement, error) {
	var runs []measurement
	for repeat := range o.repeats {
		path := c.path(repeat)
		text, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, err
		}
		var m measurement
		if err := json.Unmarshal(text, &m); err != nil || m.Final == nil {
			return nil, fmt.Errorf("%s is damaged; delete it to measure that run again", path)
		}
		runs = append(runs, m)
	}
	return runs, nil
}
