package sample

import (
	"cmp"
	"math"
	"time"

	"github.com/slablab/slablab/sim/play"
	"github.com/slablab/slablab/traces"
)

const (
	// A key's heat rises by one with each read of it, and halves every 2^coolingBits
	// reads of the trace. So a key turns hot at about one read in 400, and cools at one in 700.
	coolingBits       = 12
	hotHeat, coolHeat = 20, 6
	// longGapReads is long enough for an item to have been evicted.
	longGapReads = 1 << 16

	never = math.MaxUint32
)

// Options describe the replays that a Census serves.
type Options struct {
	Ranking Ranking
	// Script gives the rules for fills.
	Script play.Options
	Warmup time.Duration
	// StartsFull says that the caches begin with items, which the census is not told of.
	StartsFull bool
}

// Census follows every key of a trace, as far as its table goes. What it predicts
// of a read only chooses the read's stratum, so a wrong guess costs precision and
// adds no bias.
type Census struct {
	ranking           Ranking
	fills, startsFull bool
	fillTTLSeconds    uint32
	warmupNanos       int64
	reach             reach

	table table
	line  line
	// flushedRead is the clock at the last flush, and flushSecond the time of one to come.
	flushedRead, flushSecond uint32
	hasFlushed               bool

	// reads counts those after the warm-up.
	reads [strata]int64
}

// NewCensus returns a census that keeps the rows that any of some scales may want.
// It must be closed.
func NewCensus(options Options, scales []*Scale) (*Census, error) {
	c := &Census{
		ranking: options.Ranking, startsFull: options.StartsFull, warmupNanos: int64(options.Warmup), flushSecond: never,
		fills: options.Script.Fill == play.FillMiss, fillTTLSeconds: uint32(min(options.Script.FillTTL/time.Second, never)),
	}
	for _, scale := range scales {
		for s := range c.reach {
			c.reach[s] = max(c.reach[s], scale.reach[s])
		}
	}
	return c, c.table.open()
}

// Close gives the table's memory back.
func (c *Census) Close() { c.table.close() }

// Sift takes the trace's next rows, and appends those to be replayed, which share their keys.
func (c *Census) Sift(kept []Row, rows []traces.Request) []Row {
	var hashes [64]uint64
	for len(rows) > 0 {
		run := rows[:min(len(rows), len(hashes))]
		for i := range run {
			hashes[i] = play.HashKey(run[i].Key)
		}
		c.table.prefetch(hashes[:len(run)])
		for i := range run {
			kept = c.sift(kept, &run[i], hashes[i])
		}
		rows = rows[len(run):]
	}
	return kept
}

func (c *Census) sift(kept []Row, row *traces.Request, hash uint64) []Row {
	second := uint32(row.TimeNanos / int64(time.Second))
	if row.Op == traces.Flush {
		c.flushSecond = second + min(row.TTLSeconds, never-second)
		return append(kept, Row{Request: *row, role: hot})
	}
	if second >= c.flushSecond {
		c.table.clock++
		c.flushedRead, c.flushSecond, c.hasFlushed = c.table.clock, never, true
	}
	k, isNew, gap := c.recall(row, hash)
	rank := c.ranking.rank(uint32(hash))
	if row.Op.IsRead() {
		c.table.clock++
		if k.heat = min(k.heat, math.MaxUint8-1) + 1; k.heat >= hotHeat && !k.isHot {
			k.isHot, kept = true, append(kept, k.primer(row, second, Row{role: hotPrimer, rank: rank, least: k.least}))
		}
		c.weighDoubt(k, row, isNew, gap)
	}
	stratum, isCounted := k.stratum(isNew, gap, second), row.Op.IsRead() && row.TimeNanos >= c.warmupNanos
	if isCounted {
		c.reads[stratum]++
	}
	before := *k
	c.apply(k, row, second)
	most := max(before.most, k.most)
	wanted := k.isHot || c.reach.covers(rank, most)
	continues := c.line.continues(row, wanted)
	if !wanted {
		return kept
	}
	if isNew && c.mayHaveMissed() {
		before.least = 0 // it may have an item of any size
	}
	role := byRank
	if k.isHot {
		role = hot
	} else if most > before.most && row.Op != traces.Set && second < before.expirySecond {
		kept = append(kept, before.primer(row, second, Row{role: grownPrimer, rank: rank, least: before.most, most: most, stratum: stratum}))
	}
	kept = append(kept, Row{Request: *row, role: role, rank: rank, least: before.least, most: most, stratum: stratum, isCounted: isCounted})
	kept[len(kept)-1].Continues = continues
	return kept
}

// recall returns a row's key as the passing of time has left it, and the number of reads since its last row.
func (c *Census) recall(row *traces.Request, hash uint64) (k *key, isNew bool, gap uint32) {
	now := c.table.clock
	if k, isNew = c.table.find(hash); isNew {
		k.least, k.most = sizeOf(len(row.Key), row.ValueBytes), sizeOf(len(row.Key), row.ValueBytes)
		k.ttlSeconds = c.fillTTLSeconds
		return k, true, 0
	}
	gap = now - k.seenRead
	if c.hasFlushed && gap > now-c.flushedRead {
		k.expirySecond = 0
	}
	k.heat >>= min(now>>coolingBits-k.seenRead>>coolingBits, 8)
	k.isHot, k.seenRead = k.isHot && k.heat >= coolHeat, now
	return k, false, gap
}

// mayHaveMissed reports whether a key that is new to the table may have an item.
func (c *Census) mayHaveMissed() bool { return c.startsFull || c.table.hasForgotten }

// weighDoubt notes when a primer would be a guess: the key may have been evicted,
// forgotten or there from the start, and no fill settles the matter. A read of size 0 missed in production.
func (c *Census) weighDoubt(k *key, row *traces.Request, isNew bool, gap uint32) {
	switch {
	case c.fills && row.ValueBytes > 0:
		k.inDoubt = false
	case isNew:
		if k.inDoubt = c.mayHaveMissed() && row.ValueBytes > 0; k.inDoubt {
			k.expirySecond = never
		}
	case gap > longGapReads && k.expirySecond != 0:
		k.inDoubt = true
	}
}

// apply does to a key what a cache that never evicts would.
func (c *Census) apply(k *key, row *traces.Request, second uint32) {
	present, size := second < k.expirySecond, sizeOf(len(row.Key), row.ValueBytes)
	switch op := row.Op; {
	case op.IsRead() && c.fills && row.ValueBytes > 0:
		// A real cache may have evicted the item, and fills it at this size.
		k.least, k.most, k.use = min(k.least, size), max(k.most, size), min(k.use+1, reused)
		if !present {
			k.expirySecond, k.use = expiry(second, cmp.Or(row.TTLSeconds, k.ttlSeconds)), written
		}
	case op.IsRead():
		k.use = min(k.use+1, reused)
	case op == traces.Set:
		k.least, k.most, k.inDoubt = size, size, false
		k.write(row, second)
	case op == traces.Delete:
		k.expirySecond, k.inDoubt = 0, false
	case op == traces.Append, op == traces.Prepend:
		k.most = max(k.most, sizeOf(len(row.Key), k.most.valueBytes(len(row.Key))+row.ValueBytes))
	case op.IsStore():
		k.least, k.most = min(k.least, size), max(k.most, size)
		if present != (op == traces.Add) {
			k.write(row, second)
		}
	}
	if present && (row.Op == traces.Touch || row.Op == traces.Gat) {
		k.expirySecond = expiry(second, row.TTLSeconds)
	}
}

func (k *key) write(row *traces.Request, second uint32) {
	k.ttlSeconds, k.expirySecond, k.use = row.TTLSeconds, expiry(second, row.TTLSeconds), written
}

func expiry(second, ttlSeconds uint32) uint32 {
	if ttlSeconds == 0 {
		return never
	}
	return second + min(ttlSeconds, never-second)
}

// primer completes a row that gives a key its state before the next request.
func (k *key) primer(next *traces.Request, second uint32, row Row) Row {
	row.Request = traces.Request{Op: traces.Delete, TimeNanos: next.TimeNanos, Key: next.Key, Client: next.Client}
	row.ttlSeconds = k.ttlSeconds
	if second >= k.expirySecond {
		return row
	}
	row.Op, row.ValueBytes = traces.Set, next.ValueBytes
	if size := sizeOf(len(next.Key), next.ValueBytes); size < k.least || size > k.most {
		row.ValueBytes = k.most.valueBytes(len(next.Key))
	}
	if k.expirySecond != never {
		row.TTLSeconds = k.expirySecond - second
	}
	return row
}
