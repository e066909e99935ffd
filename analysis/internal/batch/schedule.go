package batch

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"sync/atomic"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/slablab/slablab/analysis/internal/diagnose"
	"github.com/slablab/slablab/analysis/internal/flagset"
	"github.com/slablab/slablab/analysis/internal/host"
	"github.com/slablab/slablab/analysis/internal/layout"
	"github.com/slablab/slablab/server"
)

// What a replay takes, erring high.
const (
	runOverheadBytes = 32 << 20
	// residentItemBytes is an item's slot, whatever its size, and its share of
	// the hash table and of the fill policy's memory. Long keys come on top.
	residentItemBytes = 192
	slotKeyBytes      = 48
)

// Play makes those of the jobs that are not done. The first failure stops the rest.
func (b *Batch) Play(ctx context.Context, stage string, jobs []*Run) error {
	var pending []*Run
	seen, resumed := map[*Run]bool{}, 0
	for _, j := range jobs {
		switch {
		case seen[j] || j.Summary != nil:
		case j.load(b.Out):
			resumed++
		default:
			pending = append(pending, j)
		}
		seen[j] = true
	}
	if resumed > 0 {
		b.Notify(fmt.Sprintf("resuming: %d of %d runs are already in %s", resumed, resumed+len(pending), b.Out))
	}
	if b.slurm != nil && len(pending) > 0 {
		return b.runOnSlurm(ctx, stage, pending)
	}
	return b.runHere(ctx, stage, pending)
}

func (b *Batch) runHere(ctx context.Context, stage string, jobs []*Run) error {
	var total int64
	for _, j := range jobs {
		total += j.Requests
	}
	var done atomic.Int64
	advance := func(requests int) { b.Progress(stage, float64(done.Add(int64(requests)))/float64(total)) }

	budget := cmp.Or(b.MemoryBudgetBytes, host.AvailableBytes()/2)
	memory, plan := semaphore.NewWeighted(budget), b.plan()
	group, running := errgroup.WithContext(ctx)
	width := cmp.Or(b.Jobs, runtime.GOMAXPROCS(0))
	cores, leftOver := semaphore.NewWeighted(int64(width)), len(jobs)%width
	for i, j := range jobs {
		// A few runs left over would have a last round to themselves, with cores
		// idle. Unless Jobs forbids it, they share the first round's cores instead.
		coresNeeded := int64(1)
		if b.Jobs == 0 && i < leftOver && 2*leftOver <= width {
			coresNeeded = 0
		}
		needed := b.memoryNeeded(j)
		if needed > budget && !b.warnedOfBudget {
			b.warnedOfBudget = true
			b.Notify(fmt.Sprintf("warning: one run needs about %s, over the memory budget of %s; such runs go one at a time, and --sample makes them smaller",
				humanize.IBytes(uint64(needed)), humanize.IBytes(uint64(budget))))
		}
		if needed = min(needed, budget); cores.Acquire(running, coresNeeded) != nil || memory.Acquire(running, needed) != nil {
			break
		}
		group.Go(func() error {
			defer cores.Release(coresNeeded)
			defer memory.Release(needed)
			return plan.play(running, j, b.spool, b.Out, advance)
		})
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

// ReplayedBytes is config's memory as --sample scales it.
func (b *Batch) ReplayedBytes(config server.Config) int64 {
	return int64(float64(config.MemoryBytes()) * ShareOf(b.Replay.Sample))
}

// memoryNeeded estimates what a job takes from the number of items that its
// cache can hold. It supposes that the smallest get in first.
func (b *Batch) memoryNeeded(j *Run) int64 {
	var items, filled int64
	for _, size := range b.Survey.Sizes(flagset.Of(j.Config).CASBytes()) {
		count := min(size.Count, (j.Config.MemoryBytes()-filled)/int64(size.Bytes))
		items, filled = items+count, filled+count*int64(size.Bytes)
	}
	itemBytes := int64(residentItemBytes)
	if keyBytes := b.Survey.KeyBytes / b.Survey.Requests; keyBytes > slotKeyBytes {
		itemBytes += keyBytes + slotKeyBytes
	}
	needed := min(items, b.Survey.Keys()) * itemBytes
	if b.Replay.KeepValues && !j.isFloor() {
		needed += min(j.Config.MemoryBytes(), 2*filled+diagnose.MaxClasses*layout.PageBytes)
	}
	return runOverheadBytes + int64(float64(needed)*ShareOf(j.Sample))
}
