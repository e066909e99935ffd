//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/slablab/slablab/analysis"
	"github.com/slablab/slablab/internal/remote/player"
	"github.com/slablab/slablab/sim/play"
	"github.com/slablab/slablab/traces"
)

const (
	// An observer is given observedLeadIn to fill its shadows, and then measured for rounds of observedWindow.
	observedLeadIn, observedWindow = 90 * time.Second, 10 * time.Second
)

// observerCost measures slablab observe beside a busy memcached.
func (b *bench) observerCost(ctx context.Context, t *table) error {
	if len(b.memcacheds) == 0 {
		return errors.New("memcached is not on PATH; install it, or pass --memcached")
	}
	// A small server has most of its keys sampled, which costs most, and fills the shadows soonest.
	// With its refills, each rate makes about 50,000 requests a second.
	for _, server := range []struct {
		memory string
		rate   int64
	}{{"1024", 38_000}, {"64", 33_000}} {
		if err := b.observeBusyServer(ctx, t, server.memory, server.rate); err != nil {
			return err
		}
	}
	t.note("The `app` preset on %d connections, one request at a time, with its packets read on loopback. That needs root or CAP_NET_RAW.", connections)
	return nil
}

func (b *bench) observeBusyServer(ctx context.Context, t *table, memory string, rate int64) error {
	s, err := startServer(ctx, []string{b.memcacheds[0], "-m", memory})
	if err != nil {
		return err
	}
	defer s.stop()
	leadIn, window := time.Duration(b.sized(int(observedLeadIn))), max(time.Duration(b.sized(int(observedWindow))), time.Second)
	workload := traces.ApplicationPresets()[0]
	workload.Keys, workload.Rate, workload.Requests = 4_000_000, rate, rate*3600
	trace, err := traces.Generate(workload, 1)
	if err != nil {
		return err
	}
	loading, stop := context.WithCancel(ctx)
	played := make(chan error, 1)
	go func() {
		_, err := player.Play(loading, s.Endpoint(), trace, player.Options{Script: play.Options{Connections: connections}})
		played <- err
	}()
	defer func() { stop(); <-played }()

	dir := filepath.Join(b.work, "observe-"+memory)
	defer func() { _ = os.RemoveAll(dir) }()
	var stderr bytes.Buffer
	observer := exec.CommandContext(loading, b.slablab, "observe", "--via", "packets", "--from", s.Address, "--out", dir)
	observer.Stderr, observer.Cancel = &stderr, func() error { return observer.Process.Signal(os.Interrupt) }
	if err := observer.Start(); err != nil {
		return err
	}
	ours, theirs, rates, err := b.lapTogether(ctx, s, observer.Process.Pid, leadIn, window)
	_ = observer.Process.Signal(os.Interrupt) // Wait says if it has gone
	if failure := observer.Wait(); failure != nil || err != nil {
		return fmt.Errorf("observing: %w\n%s", errors.Join(failure, err), &stderr)
	}
	_, alone, _, err := b.lapTogether(ctx, s, os.Getpid(), 0, window)
	if err != nil {
		return err
	}
	history, err := analysis.ReadHistory(dir)
	if err != nil {
		return err
	}
	var gapSeconds float64
	for _, gap := range history.Gaps {
		gapSeconds += gap.Seconds
	}
	about := fmt.Sprintf("`-m %s`, %s requests a second: ", memory, thousands(rates.median()))
	if gapSeconds <= window.Seconds()/2 {
		t.versus(about+"CPU time for each request", nanoseconds, ours, s.name, theirs, atMost(0.25))
	} else {
		t.note("Beside `-m %s` the observer shed requests, so its CPU time would be too low, and is left out. The machine must have time to spare.", memory)
	}
	t.versus(about+"the server's CPU time for each request", nanoseconds, theirs, "with no observer", alone, target{})
	t.single(about+"peak resident memory", mebibytes, series{float64(observer.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) * 1024}, atMost(256<<20))
	t.single(about+"time in which requests were shed", seconds, series{gapSeconds}, target{})
	return nil
}

// lapTogether returns the CPU seconds for each request of a process and of the server, and the requests a second, in each round.
func (b *bench) lapTogether(ctx context.Context, s *server, pid int, leadIn, window time.Duration) (ours, theirs, rates series, err error) {
	var before time.Duration
	for round, pause := -1, leadIn; round < b.rounds; round, pause = round+1, window {
		select {
		case <-ctx.Done():
			return nil, nil, nil, ctx.Err()
		case <-time.After(pause):
		}
		lap, err := s.lap()
		if err != nil {
			return nil, nil, nil, err
		}
		cpu, err := cpuTime(pid)
		if err != nil {
			return nil, nil, nil, err
		}
		if requests := lap.gets + lap.sets; round >= 0 {
			ours, theirs, rates = append(ours, (cpu-before).Seconds()/requests), append(theirs, lap.cpu.Seconds()/requests), append(rates, requests/window.Seconds())
			fmt.Fprint(b.progress, ".")
		}
		before = cpu
	}
	return ours, theirs, rates, nil
}
