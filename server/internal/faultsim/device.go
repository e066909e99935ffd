package faultsim

import (
	"errors"
	"fmt"
	"slices"

	"github.com/slablab/slablab/server/internal/flash"
)

var (
	errInputOutput = errors.New("input/output error")
	errDiskFull    = errors.New("no space left on device")
)

// device is flash that takes its time, ends transfers in any order and, unless it
// is healthy, fails in every way that a disk can.
type device struct {
	*world
	held []*flash.Transfer
	// stuck are reads that end only with the run, long after their pages.
	stuck   []*flash.Transfer
	healthy bool
	// prompt ends every transfer at once, and without a fault.
	prompt bool
	// roomBytes is where the disk is full in each file, or 0.
	roomBytes int64
}

func (w *world) addFlash() {
	w.device = &device{world: w, healthy: w.oneIn(3), roomBytes: pick[int64](w, 0, 0, 5<<20)}
	options := fmt.Sprintf("ext_page_size=%d,ext_wbuf_size=2,ext_path=first:%dm,ext_item_age=%d,ext_item_size=%d,"+
		"ext_recache_rate=%d,ext_low_ttl=%d,ext_compact_under=%d,ext_drop_under=2,ext_max_sleep=10000",
		pick(w, 2, 2, 4), pick(w, 8, 12, 20), pick(w, 0, 0, 0, 2), pick(w, 512, 512, 0),
		pick(w, 0, 0, 1, 10), pick(w, 0, 0, 200), pick(w, 0, 3, 100))
	if w.oneIn(2) {
		options += ",no_lru_maintainer" // so that no item waits in HOT
	}
	if w.oneIn(3) {
		options += ",ext_drop_unread,ext_path=second:8m"
		if slices.Contains(w.flags, "1.6.45") {
			options += pick(w, "", ":compact", ":chunked", ":lowttl", ":coldcompact", ":old")
		}
	}
	w.flags = append(w.flags, "-m", pick(w, "8", "16", "32"), "-o", options)
}

// Submit implements flash.Device.
func (d *device) Submit(transfers []*flash.Transfer) {
	for _, t := range transfers {
		switch {
		case d.prompt || d.oneIn(3) || t.Write && d.oneIn(2):
			d.finish(t)
		case isAwaited(t) && d.oneIn(10):
			d.stuck = append(d.stuck, t)
		default:
			d.held = append(d.held, t)
		}
	}
}

func isAwaited(t *flash.Transfer) bool { return !t.Background }

func (d *device) finishOne() {
	if len(d.held) > 0 {
		i := d.IntN(len(d.held))
		t := d.held[i]
		if d.held = slices.Delete(d.held, i, i+1); i > 0 {
			d.coverage["reordered transfers"]++
		}
		d.finish(t)
	}
}

func (d *device) recover() {
	d.prompt, d.held = true, append(d.held, d.stuck...)
	for len(d.held) > 0 {
		d.finishOne()
	}
}

func (d *device) finish(t *flash.Transfer) {
	disk := &d.rig.Device
	switch n := d.IntN(20); {
	case d.healthy || d.prompt:
		disk.Finish(t)
	case t.Write && d.roomBytes > 0 && t.Offset+int64(t.Bytes) > d.roomBytes:
		d.coverage["full disks"]++
		t.Done(int(max(d.roomBytes-t.Offset, 0)), errDiskFull)
	case n == 0:
		d.scribble(t)
		t.Done(pick(d.world, 0, t.Bytes), errInputOutput)
	case n == 1:
		d.coverage["short transfers"]++
		d.scribble(t)
		t.Done(d.IntN(t.Bytes), nil)
	case n == 2 && t.Write: // so reads find what the page held before
		d.coverage["lost writes"]++
		t.Done(t.Bytes, nil)
	case n <= 4:
		if file, at := disk.Files[t.File], int(t.Offset)+d.IntN(t.Bytes); at < len(file) {
			file[at] ^= 1 << d.IntN(8)
		}
		fallthrough
	default:
		disk.Finish(t)
	}
}

// scribble leaves noise in the memory of a read that fails.
func (d *device) scribble(t *flash.Transfer) {
	for _, segment := range t.Segments {
		if !t.Write {
			copy(segment, noise)
		}
	}
}

// auditFlash follows the last reply.
func (w *world) auditFlash(f flash.Stats, missesSeen int64) {
	faults := f.ReadErrors + f.WriteErrors + f.BadChecksums
	switch {
	case f.Misses != missesSeen:
		w.failf("clients had %d misses from flash, and %d are counted", missesSeen, f.Misses)
	case w.device.healthy && faults > 0:
		w.failf("a healthy device is blamed: %+v", f)
	case w.device.healthy && f.Misses > 0 && f.PageEvictions+f.CompactLost+f.CompactSkipped == 0:
		w.failf("flash has given nothing up, but misses: %+v", f)
	case f.QueuedTransfers != 0:
		w.failf("%d transfers never end", f.QueuedTransfers)
	}
	for what, n := range map[string]int64{
		"flash hits": f.Gets - f.Misses, "read errors": f.ReadErrors, "write errors": f.WriteErrors, "bad checksums": f.BadChecksums,
		"flash page evictions": f.PageEvictions, "compaction rescues": f.CompactRescues, "recaches": f.Recaches,
		"reads without memory": f.GetsWithoutMemory,
	} {
		w.coverage[what] += int(n)
	}
}
