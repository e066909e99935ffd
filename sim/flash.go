package sim

import (
	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim/internal/vflash"
)

// FlashTally counts what the flash tier did in a stretch of time. In a sampled
// run, bytes and pages estimate the whole server's, Recaches is of all that was
// replayed, and the rest are the sample's, like the Tally that holds them.
type FlashTally struct {
	// Reads is memcached's get_extstore, and Misses its miss_from_extstore: those
	// that found the value gone. They are among a Tally's Misses, not its Hits.
	Reads, Misses, Recaches int64
	// BytesWritten is extstore_bytes_written. BytesRescued is compaction's part of it,
	// and DeviceBytesWritten what reached the device: whole buffers, with their padding.
	BytesWritten, BytesRescued, DeviceBytesWritten int64
	BytesRead, PageEvictions                       int64
	// Lost counts the items that left because their values were gone from flash.
	// They are not among a Tally's Departures.
	Lost int64
}

func (t *FlashTally) countRead(status server.Status) {
	if status != server.NoMemory {
		t.Reads++
	}
	if status == server.NotFound {
		t.Misses++
	}
}

// flashTallyOf has the counts that no event tells of.
func flashTallyOf(s *server.FlashStats) FlashTally {
	return FlashTally{
		Recaches: s.Recaches, BytesWritten: s.BytesWritten, BytesRescued: s.BytesRescued, DeviceBytesWritten: s.DeviceBytesWritten,
		BytesRead: s.BytesRead, PageEvictions: s.PageEvictions,
	}
}

func (t *FlashTally) add(other FlashTally, times int64) {
	t.Reads += times * other.Reads
	t.Misses += times * other.Misses
	t.Recaches += times * other.Recaches
	t.BytesWritten += times * other.BytesWritten
	t.BytesRescued += times * other.BytesRescued
	t.DeviceBytesWritten += times * other.DeviceBytesWritten
	t.BytesRead += times * other.BytesRead
	t.PageEvictions += times * other.PageEvictions
	t.Lost += times * other.Lost
}

func isLostOnFlash(departure *server.Event) bool {
	return departure.Flash && departure.Cause == server.PageMoved
}

// device is the server's Runtime.Device, on the world's clock.
type device struct {
	vflash.Device
	world *world
}

func newDevice(w *world, p *FlashProfile) *device {
	if p == nil {
		p = &defaultFlash
	}
	return &device{world: w, Device: vflash.Device{
		Read:  vflash.Speed{LatencyNanos: p.ReadNanos, MegabytesPerSecond: p.ReadMegabytesPerSecond},
		Write: vflash.Speed{LatencyNanos: p.WriteNanos, MegabytesPerSecond: p.WriteMegabytesPerSecond},
	}}
}

// Submit implements server.Device.
func (d *device) Submit(transfers []*server.Transfer) {
	w := d.world
	for _, t := range transfers {
		d.Start(t, w.nowNanos)
		w.awaitsFlash = w.awaitsFlash || !t.Background
	}
	w.queue.RunBy(w.deviceTask, d.Next())
}

func (d *device) step() {
	w := d.world
	for t := d.Take(w.nowNanos); t != nil; t = d.Take(w.nowNanos) {
		t.Done(t.Bytes, nil)
	}
	w.queue.RunBy(w.deviceTask, d.Next())
}

// resume begins the turn that ends a connection's wait for flash. Every request
// that it holds has waited, whether or not its own value is there.
func (w *world) resume(c *connection, waitNanos int64) {
	w.resumed = true
	charge := func(r *request) { r.flashNanos += min(waitNanos, w.nowNanos-r.arrivalNanos) }
	for _, r := range c.unwritten {
		charge(r)
	}
	for _, r := range w.answered {
		charge(r)
	}
	for i := range c.unanswered.Len() {
		charge(c.unanswered.At(i))
	}
}
