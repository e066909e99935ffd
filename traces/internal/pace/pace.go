// Package pace turns the times that files give into times that can be played.
package pace

import (
	"fmt"
	"time"

	"github.com/slablab/slablab/traces/internal/intake"
	"github.com/slablab/slablab/traces/internal/row"
)

const (
	// MaxSpanYears limits the time from a trace's first request to its last.
	MaxSpanYears = 10
	// MaxSpan is MaxSpanYears as a duration.
	MaxSpan = MaxSpanYears * 365 * 24 * time.Hour

	// maxStepBack is the furthest that time may step back and be clamped.
	maxStepBack = time.Minute
	// maxOverlap is the furthest that a file may begin before the last one ended, on the same clock.
	maxOverlap = 2 * time.Second
	// maxRunRows bounds the read-ahead.
	maxRunRows = 1 << 20
)

// Queue takes blocks on their files' clocks and gives back rows on one clock
// that never runs backwards.
//
// In formats with coarse times, a run of n rows that share a whole second (or
// whole millisecond) is spread over it, row i at i/n, or up to the next row if
// that comes sooner. So rows wait here until their run has ended.
type Queue struct {
	in   *intake.Intake
	rate float64 // replaces all times if above 0

	blocks []*intake.Block // oldest first
	taken  int             // rows of blocks[0] handed out
	spare  []*intake.Block
	ready  int // rows whose times are final

	coarse     bool
	records    int64 // rows of the current file
	rows       int64 // of all files
	shiftNanos int64 // from the current file's clock to the first's
	firstNanos int64
	fileNanos  int64 // the first time of the latest file
	runNanos   int64 // the latest time, shared by the last runRows rows
	runRows    int
	usedNanos  int64 // of the run's second, by rows released early
	finalNanos int64 // the latest time handed out
}

// New returns an empty queue. A rate above 0, in rows a second, replaces the files' times.
func New(in *intake.Intake, rate float64) *Queue { return &Queue{in: in, rate: rate} }

// BeginFile says that the next block is the first of a file.
func (q *Queue) BeginFile(coarse bool) { q.coarse, q.records = coarse, 0 }

// Block returns an empty block for Push. It may be one whose rows Take last returned.
func (q *Queue) Block() *intake.Block {
	if len(q.spare) == 0 {
		return &intake.Block{}
	}
	block := q.spare[len(q.spare)-1]
	q.spare = q.spare[:len(q.spare)-1]
	block.Reset()
	return block
}

// Push adds a block's rows, up to any error.
func (q *Queue) Push(block *intake.Block) (err error) {
	rows, kept := block.Rows, 0
	q.blocks = append(q.blocks, block)
	if q.records == 0 && len(rows) > 0 {
		q.alignFile(rows[0].TimeNanos)
	}
	for i := 0; i < len(rows) && err == nil; i++ {
		if kept == i && q.rate == 0 {
			if kept += q.pushPlain(rows[i:]); kept == len(rows) {
				break
			}
			i = kept
		}
		nanos := rows[i].TimeNanos + q.shiftNanos
		if q.rate > 0 {
			nanos = int64(min(float64(float64(q.rows+int64(kept))*1e9)/q.rate, 2*float64(MaxSpan)))
		}
		if nanos < q.runNanos || nanos-q.firstNanos > int64(MaxSpan) {
			if fault := q.strayTime(nanos); fault != nil {
				err = q.bad(block, i, fault)
				continue
			}
			nanos = q.runNanos
		}
		if nanos > q.runNanos || q.runRows == maxRunRows {
			block.Rows = rows[:kept]
			q.endRun(nanos)
		}
		if kept != i {
			rows[kept] = rows[i]
		}
		rows[kept].TimeNanos = nanos
		kept++
		q.runRows++
	}
	q.records, q.rows, block.Rows = q.records+int64(len(rows)), q.rows+int64(kept), rows[:kept]
	if kept == 0 {
		q.blocks, q.spare = q.blocks[:len(q.blocks)-1], append(q.spare, block)
	}
	return err
}

// pushPlain is Push's loop for the leading rows that need no clamping or spreading, and returns how many.
func (q *Queue) pushPlain(rows []row.Request) (n int) {
	shift, latest, spreads := q.shiftNanos, q.firstNanos+int64(MaxSpan), q.coarse
	runNanos, runRows, ready := q.runNanos, q.runRows, q.ready
	for ; n < len(rows) && runRows < maxRunRows && q.usedNanos == 0; n++ {
		nanos := rows[n].TimeNanos + shift
		if nanos != runNanos {
			if nanos < runNanos || nanos > latest || spreads && runRows > 1 {
				break
			}
			ready, runRows, runNanos = ready+runRows, 0, nanos
		}
		rows[n].TimeNanos = nanos
		runRows++
	}
	q.runNanos, q.runRows, q.ready = runNanos, runRows, ready
	return n
}

// alignFile keeps a file on the clock of the one before if it plainly goes on
// from there, and otherwise starts it at the next whole second.
func (q *Queue) alignFile(firstNanos int64) {
	nanos := firstNanos + q.shiftNanos
	switch {
	case q.rate > 0:
	case q.rows == 0:
		q.firstNanos, q.runNanos, q.finalNanos = nanos, nanos, nanos
	case nanos < q.runNanos && (nanos <= q.fileNanos || q.runNanos-nanos > int64(maxOverlap)):
		q.shiftNanos = (q.runNanos/1e9 + 1 - firstNanos/1e9) * 1e9
		q.in.Count("files that begin before the previous one ends, and were moved to follow it", 1)
	}
	q.fileNanos = firstNanos + q.shiftNanos
}

// strayTime returns nil for a time that may be clamped.
func (q *Queue) strayTime(nanos int64) error {
	back := time.Duration(q.runNanos - nanos)
	switch {
	case back < 0:
		return fmt.Errorf("the time is over %d years after the first row's: check --time-unit and --rate", MaxSpanYears)
	case back > maxStepBack:
		return fmt.Errorf("the time steps back by %v, over the limit of %v: sort the rows by time, check --time-unit, or replace the times with --rate", back, maxStepBack)
	}
	q.in.Count("requests whose time stepped back, played at the time of the one before", 1)
	return nil
}

func (q *Queue) bad(block *intake.Block, index int, fault error) error {
	if len(block.Lines) > 0 {
		return q.in.BadLine(block.Lines[index], fault)
	}
	return q.in.BadRecord(q.records+int64(index)+1, fault)
}

// End releases the last run.
func (q *Queue) End() { q.endRun(q.runNanos + 1e9) }

// endRun makes the waiting rows final, given the next row's time.
func (q *Queue) endRun(nextNanos int64) {
	if (q.runRows > 1 || q.usedNanos > 0) && q.coarse && q.rate == 0 {
		q.spread(nextNanos)
	}
	q.ready, q.runRows, q.runNanos = q.ready+q.runRows, 0, nextNanos
}

func (q *Queue) spread(nextNanos int64) {
	start, span := q.runNanos+q.usedNanos, int64(0)
	switch {
	case q.runNanos%1e9 == 0:
		span = 1e9 - q.usedNanos
	case q.runNanos%1e6 == 0:
		span = 1e6 - q.usedNanos
	}
	if nextNanos == q.runNanos {
		// The run goes on beyond the read-ahead: leave half of what remains for the rest.
		span /= 2
		q.usedNanos += span
		q.in.Warn("over a million rows share one time, so their spread is uneven: if the times mean nothing, replace them with --rate")
	} else {
		span, q.usedNanos = max(min(span, nextNanos-start), 0), 0
	}
	// Row i is at i*span/total, which stepping back from the end finds without dividing.
	total := int64(q.runRows)
	if total == 0 {
		return
	}
	nanos, remainder, step, stepRemainder := start+span, int64(0), span/total, span%total
	for left, b := total, len(q.blocks)-1; left > 0; b-- {
		rows := q.blocks[b].Rows
		for i := len(rows) - 1; i >= 0 && left > 0; i-- {
			left--
			remainder -= stepRemainder
			borrow := remainder >> 63
			nanos, remainder = nanos-step+borrow, remainder+total&borrow
			rows[i].TimeNanos = nanos
		}
	}
}

// Take returns up to limit rows, timed from the first of all, or none if it
// needs another Push or End. They are valid until the next Block.
func (q *Queue) Take(limit int) []row.Request {
	if q.ready == 0 {
		return nil
	}
	block := q.blocks[0]
	rows := block.Rows[q.taken:]
	rows = rows[:min(len(rows), q.ready, limit)]
	final, first := q.finalNanos, q.firstNanos
	for i := range rows {
		final = max(final, rows[i].TimeNanos)
		rows[i].TimeNanos = final - first
	}
	q.finalNanos = final
	if q.ready, q.taken = q.ready-len(rows), q.taken+len(rows); q.taken == len(block.Rows) {
		q.blocks, q.spare, q.taken = append(q.blocks[:0], q.blocks[1:]...), append(q.spare, block), 0
	}
	return rows
}
