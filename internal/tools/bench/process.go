//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/zeebo/xxh3"
)

// A job is a program's whole run, from start to exit.
type job struct {
	wall, cpu time.Duration
	peakBytes int64
	stdout    []byte
}

func (j job) wallSeconds() float64 { return j.wall.Seconds() }
func (j job) cpuSeconds() float64  { return j.cpu.Seconds() }
func (j job) peak() float64        { return float64(j.peakBytes) }

// runJob runs a program in an empty folder, which is then removed with whatever it wrote there.
func (b *bench) runJob(ctx context.Context, words ...string) (job, error) {
	dir, err := os.MkdirTemp(b.work, "job-")
	if err != nil {
		return job{}, err
	}
	defer func() { _ = os.RemoveAll(dir) }()

	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &stdout, &stderr
	started := time.Now()
	if err := cmd.Run(); err != nil {
		return job{}, fmt.Errorf("%s: %w\n%s", strings.Join(words, " "), err, bytes.TrimSpace(stderr.Bytes()))
	}
	state := cmd.ProcessState
	return job{
		wall: time.Since(started), cpu: state.UserTime() + state.SystemTime(),
		peakBytes: int64(state.SysUsage().(*syscall.Rusage).Maxrss) << 10, stdout: stdout.Bytes(), //nolint:unconvert // 32 bits on some CPUs
	}, nil
}

// alternateJobs runs each command line once a round.
func (b *bench) alternateJobs(ctx context.Context, lines ...[]string) ([]samples[job], error) {
	return alternate(ctx, b.progress, b.rounds, lines, func(words []string) (job, error) { return b.runJob(ctx, words...) })
}

// trace returns the path of a synthetic trace, generating it unless the work
// folder has it. The extension chooses the format.
func (b *bench) trace(ctx context.Context, extension, preset string, requests int, flags ...string) (string, error) {
	flags = append([]string{preset, "--requests", fmt.Sprint(requests)}, flags...)
	path := filepath.Join(b.work, fmt.Sprintf("%s-%d-%08x.%s", preset, requests, uint32(xxh3.HashString(strings.Join(flags, " "))), extension))
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	_, err := b.runJob(ctx, append([]string{b.slablab, "trace", "gen", "--out", path}, flags...)...)
	return path, err
}

// outcome is the part of `replay --json` that shows that a run did the work it was timed for.
type outcome struct {
	Requests  int     `json:"requests"`
	MissRatio float64 `json:"miss_ratio"`
	Evictions int     `json:"evictions"`
	Items     int     `json:"curr_items"`
	Digest    string  `json:"digest"`
}

// outcomeOf returns what every round of a replay gave. They must have played
// all of the requests, and agree.
func outcomeOf(rounds samples[job], requests int) (outcome, error) {
	var first outcome
	for round, j := range rounds {
		var got outcome
		if err := json.Unmarshal(j.stdout, &got); err != nil {
			return got, fmt.Errorf("reading replay's JSON: %w", err)
		}
		if round == 0 {
			first = got
		}
		if got.Requests != requests {
			return got, fmt.Errorf("replay played %d requests of %d", got.Requests, requests)
		}
		if got != first {
			return got, fmt.Errorf("one replay gave two results: %+v, then %+v", first, got)
		}
	}
	return first, nil
}
