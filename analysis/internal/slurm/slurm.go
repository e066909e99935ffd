// Package slurm runs commands as Slurm job arrays, through sbatch, squeue and
// scancel. It trusts only the shared file system for what has been done: a task
// that left the queue without its result is lost, whatever Slurm says of it.
package slurm

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"al.essio.dev/pkg/shellescape"
)

const (
	// attempts is how often a task is submitted before it is given up.
	attempts = 3
	// arrayTasks is within Slurm's default MaxArraySize.
	arrayTasks = 1000
	// Polling starts quick, for short sweeps, and slows to spare the controller.
	firstPoll = 250 * time.Millisecond
	lastPoll  = 15 * time.Second
	// outage is how long squeue may fail, as while a controller restarts.
	outage        = 5 * time.Minute
	cancelTimeout = 10 * time.Second
)

// Task is one command of an array.
type Task struct {
	Command []string
	// Done reports whether the command's result is on the shared file system.
	Done func() bool
}

// Batch says how to run tasks.
type Batch struct {
	// Name is the job name. It must be the same for, and only for, batches that
	// write the same results: a batch waits for earlier jobs of its name.
	Name string
	// LogDir is an absolute path. It receives each task's output.
	LogDir      string
	MemoryBytes int64
	// Parallel caps the tasks that one array runs at once; 0 leaves it to Slurm.
	Parallel int
	// Arguments go to sbatch last, so they override the above.
	Arguments []string
	Notify    func(message string)
}

// Available returns an error unless Slurm's commands are installed.
func Available() error {
	for _, tool := range []string{"sbatch", "squeue", "scancel"} {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("--slurm needs %s, which is not on the PATH: run this on a submit node, or leave out --slurm", tool)
		}
	}
	return nil
}

// Run returns once every task is done. When it fails or ctx ends, it cancels its jobs.
func (b Batch) Run(ctx context.Context, tasks []Task) (err error) {
	if strings.Contains(b.LogDir, `\`) {
		return fmt.Errorf("the path %s has a backslash, so Slurm cannot write logs there: choose another --out", b.LogDir)
	}
	// Asking first also fails at once, and not after an outage, if Slurm is down.
	queued, err := b.queued(ctx)
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			b.cancel(ctx)
		}
	}()
	if queued {
		b.Notify("waiting for the Slurm jobs that an earlier start of this sweep left running")
		if tasks, err = b.wait(ctx, tasks); err != nil {
			return err
		}
	}
	for attempt, total := 0, len(tasks); len(tasks) > 0; attempt++ {
		if attempt == attempts {
			return fmt.Errorf("%d runs failed on Slurm %d times: see the logs in %s, then run the command again to resume", len(tasks), attempts, b.LogDir)
		}
		if attempt > 0 {
			b.Notify(fmt.Sprintf("%d of %d runs left the queue with no result; submitting again", len(tasks), total))
		}
		for array := range slices.Chunk(tasks, arrayTasks) {
			if err := b.submit(ctx, array); err != nil {
				return err
			}
		}
		if tasks, err = b.wait(ctx, tasks); err != nil {
			return err
		}
	}
	return nil
}

func (b Batch) submit(ctx context.Context, tasks []Task) error {
	array := "--array=0-" + strconv.Itoa(len(tasks)-1)
	if b.Parallel > 0 {
		array += "%" + strconv.Itoa(b.Parallel)
	}
	// Slurm expands patterns in the whole path, the working folder's part too.
	logs := filepath.Join(strings.ReplaceAll(b.LogDir, "%", "%%"), "%A_%a.log")
	arguments := []string{
		"--parsable", array, "--chdir=" + b.LogDir, "--output=" + logs, "--ntasks=1", "--cpus-per-task=1",
		fmt.Sprintf("--mem=%dM", (b.MemoryBytes+1<<20-1)>>20),
	}
	id, err := call(ctx, script(tasks), "sbatch", slices.Concat(arguments, b.Arguments, []string{"--job-name=" + b.Name})...)
	if err != nil {
		return fmt.Errorf("%w; give sbatch what it needs with --sbatch, as in --sbatch=--partition=short", err)
	}
	id, _, _ = strings.Cut(id, ";") // a cluster's name may follow
	b.Notify(fmt.Sprintf("submitted %d runs as Slurm job array %s; logs are in %s", len(tasks), id, b.LogDir))
	return nil
}

func script(tasks []Task) string {
	var text strings.Builder
	text.WriteString("#!/bin/sh\ncase $SLURM_ARRAY_TASK_ID in\n")
	for i, task := range tasks {
		fmt.Fprintf(&text, "%d) exec %s ;;\n", i, shellescape.QuoteCommand(task.Command))
	}
	return text.String() + "esac\nexit 1\n"
}

// wait returns the tasks that are not done once the queue holds none of the batch's jobs.
func (b Batch) wait(ctx context.Context, tasks []Task) ([]Task, error) {
	tasks = slices.Clone(tasks)
	answered := time.Now()
	for poll := firstPoll; ; poll = min(poll*9/8, lastPoll) {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(poll):
		}
		queued, err := b.queued(ctx)
		if err == nil {
			answered = time.Now()
		} else if time.Since(answered) > outage {
			return nil, err
		}
		// After the queue, so that a task that ends between the two is not taken for lost.
		tasks = slices.DeleteFunc(tasks, func(task Task) bool { return task.Done() })
		if err == nil && !queued {
			return tasks, nil
		}
	}
}

func (b Batch) queued(ctx context.Context) (bool, error) {
	ids, err := call(ctx, "", "squeue", "--me", "--all", "--noheader", "--format=%i", "--name="+b.Name)
	return ids != "", err
}

func (b Batch) cancel(ctx context.Context) {
	ctx, stop := context.WithTimeout(context.WithoutCancel(ctx), cancelTimeout)
	defer stop()
	if _, err := call(ctx, "", "scancel", "--me", "--name="+b.Name); err != nil {
		b.Notify(fmt.Sprintf("%v; cancel the jobs with: scancel --name=%s", err, b.Name))
	}
}

func call(ctx context.Context, input, tool string, arguments ...string) (string, error) {
	var complaint bytes.Buffer
	command := exec.CommandContext(ctx, tool, arguments...)
	command.Stdin, command.Stderr = strings.NewReader(input), &complaint
	output, err := command.Output()
	if ctx.Err() != nil {
		return "", ctx.Err()
	}
	if err != nil {
		return "", fmt.Errorf("%s failed: %s", tool, cmp.Or(strings.TrimSpace(complaint.String()), err.Error()))
	}
	return strings.TrimSpace(string(output)), nil
}
