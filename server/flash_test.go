package server_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/server/internal/engine"
	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/testrig"
)

const eagerFlash = "-t 1 -o ext_path=f:16m,ext_page_size=2,ext_wbuf_size=2,ext_item_age=0,ext_max_sleep=1000,ext_recache_rate=0"

var errDevice = errors.New("input/output error")

// flashRig has the keys a, b and c on the device, and small in RAM.
type flashRig struct {
	rig
	pipe     *testrig.Pipe
	requests []string
}

func (*flashRig) Kinds() server.Kinds { return server.KindsOf(server.RequestEvent) }

func (r *flashRig) Observe(e *server.Event) {
	r.requests = append(r.requests, fmt.Sprint(e.Op, " ", string(e.Key), " ", e.Status, " ", e.Flash, " ", time.Duration(e.FlashWaitNanos)))
}

func flashValue(key string) string { return strings.Repeat(key, 1000) }

func flashHit(key string) string { return "VALUE " + key + " 0 1000\r\n" + flashValue(key) + "\r\n" }

const smallHit = "VALUE small 0 1\r\ns\r\n"

func newFlashRig(t *testing.T, flags string) *flashRig {
	r := new(flashRig)
	r.rig = newRigWith(t, eagerFlash+flags, func(rt *engine.Runtime) { rt.Observers = []event.Observer{r} })
	r.pipe = r.Dial()
	r.set("small", "s")
	for _, key := range []string{"a", "b", "c"} {
		r.set(key, flashValue(key))
	}
	r.sendBuffer("filler")
	r.requests = nil
	return r
}

func (r *flashRig) set(key, value string) {
	r.t.Helper()
	r.expect(r.pipe, fmt.Sprintf("set %s 0 0 %d\r\n%s\r\n", key, len(value), value), "STORED\r\n")
}

// sendBuffer has what was set go to flash, and then enough that its buffer is sent.
func (r *flashRig) sendBuffer(prefix string) {
	r.advance(3 * time.Second)
	for i := range 6 {
		r.set(fmt.Sprint(prefix, i), strings.Repeat("f", 400_000))
	}
	r.advance(3 * time.Second)
}

func (r rig) flashStats() server.FlashStats {
	var stats server.Stats
	r.Stats(&stats)
	return stats.Flash
}

func TestRepliesWaitForFlashInOrder(t *testing.T) {
	r := newFlashRig(t, "")
	r.Device.Holding, r.Device.Submits = true, 0
	r.expect(r.pipe, "get a small b\r\nset a 0 0 1\r\nn\r\nmg c s v\r\n", "")
	if r.Device.Submits != 1 || len(r.Device.Held) != 3 {
		t.Errorf("%d reads came in %d batches, want 3 in 1", len(r.Device.Held), r.Device.Submits)
	}
	r.expect(r.pipe, "get a\r\n", "")
	r.expect(r.Dial(), "get small\r\n", smallHit+"END\r\n")
	r.advance(time.Millisecond)
	r.Device.Resume()
	r.expect(r.pipe, "", flashHit("a")+smallHit+flashHit("b")+"END\r\nSTORED\r\nVA 1000 s1000\r\n"+flashValue("c")+"\r\nVALUE a 0 1\r\nn\r\nEND\r\n")
	want := []string{
		"get small found false 0s",
		"get a found true 1ms", "get small found false 1ms", "get b found true 1ms", "set a stored false 1ms", "get c found true 1ms",
		"get a found false 0s",
	}
	if !slices.Equal(r.requests, want) {
		t.Errorf("events: got %q, want %q", r.requests, want)
	}
}

func TestAFaultyReadIsACountedMiss(t *testing.T) {
	recordOf := func(file []byte, key string) []byte {
		const itemBytes = 1060
		end := bytes.Index(file, []byte(flashValue(key))) + len(flashValue(key))
		return file[end-itemBytes : end]
	}
	for name, test := range map[string]struct {
		damage             func(d *testrig.Device)
		checksums, ioError int64
	}{
		"a flipped bit":  {func(d *testrig.Device) { recordOf(d.Files[0], "b")[500] ^= 1 }, 1, 0},
		"another record": {func(d *testrig.Device) { copy(recordOf(d.Files[0], "b"), recordOf(d.Files[0], "a")) }, 1, 0},
		"zeros":          {func(d *testrig.Device) { clear(recordOf(d.Files[0], "b")) }, 1, 0},
		"a short read":   {func(d *testrig.Device) { d.Held[1].Done(1059, nil); d.Held = slices.Delete(d.Held, 1, 2) }, 0, 1},
		"an error":       {func(d *testrig.Device) { d.Held[1].Done(1060, errDevice); d.Held = slices.Delete(d.Held, 1, 2) }, 0, 1},
	} {
		t.Run(name, func(t *testing.T) {
			r := newFlashRig(t, "")
			r.Device.Holding = true
			r.expect(r.pipe, "get a b small c\r\n", "")
			test.damage(&r.Device)
			r.Device.Resume()
			r.expect(r.pipe, "mg b\r\n", flashHit("a")+smallHit+flashHit("c")+"END\r\nEN\r\n")
			if f := r.flashStats(); f.Misses != 1 || f.BadChecksums != test.checksums || f.ReadErrors != test.ioError {
				t.Errorf("the counters are %+v", f)
			}
			if r.requests[1] != "get b not_found true 0s" {
				t.Errorf("the event is %q", r.requests[1])
			}
		})
	}
}

func binaryGet(opcode byte, key string) string {
	header := make([]byte, 24)
	header[0], header[1], header[3], header[11] = 0x80, opcode, byte(len(key)), byte(len(key))
	return string(header) + key
}

func TestAFailedReadIsWordedAsAnyMiss(t *testing.T) {
	const get, getQuietly, getWithKey, noop = 0x00, 0x09, 0x0c, 0x0a
	for _, requests := range []string{
		"mg a v k O1\r\nmg b v q\r\nget small\r\ngats 9 c\r\nmn\r\n",
		binaryGet(getQuietly, "a") + binaryGet(getWithKey, "b") + binaryGet(get, "small") + binaryGet(get, "c") + binaryGet(noop, ""),
	} {
		r := newFlashRig(t, " --emulate 1.6.45")
		r.Device.Fault = func(*server.Transfer) error { return errDevice }
		p := r.Dial()
		failed := r.ask(p, requests)
		r.expect(p, requests, failed)
		if f := r.flashStats(); f.Gets != 3 || f.Misses != 3 {
			t.Errorf("%q: %d of %d reads missed, want 3 of 3", requests, f.Misses, f.Gets)
		}
	}
}

func TestBinaryReadsFlash(t *testing.T) {
	r := newFlashRig(t, "")
	reply := r.ask(r.Dial(), binaryGet(0x0c, "a"))
	if want := "\x00\x00\x00\x00a" + flashValue("a"); reply[24:] != want || int(binary.BigEndian.Uint32([]byte(reply[8:]))) != len(want) {
		t.Errorf("got %.60q", reply)
	}
}

func TestAFailedReadLeavesANewerValue(t *testing.T) {
	r := newFlashRig(t, "")
	reader := r.Dial()
	r.Device.Holding = true
	r.expect(reader, "get a\r\n", "")
	r.set("a", flashValue("n"))
	r.set("d", flashValue("d"))
	r.advance(3 * time.Second)
	r.Device.Held[0].Done(0, errDevice)
	r.expect(reader, "get a\r\n", "END\r\nVALUE a 0 1000\r\n"+flashValue("n")+"\r\nEND\r\n")
	if gets := r.flashStats().Gets; gets != 2 {
		t.Errorf("%d reads of flash, want one of each value", gets)
	}
}

func TestAFullDiskIsMisses(t *testing.T) {
	r := newFlashRig(t, "")
	r.Device.Fault = func(*server.Transfer) error { return errDevice }
	r.set("d", flashValue("d"))
	r.sendBuffer("more")
	r.Device.Fault = nil
	r.expect(r.pipe, "get d a\r\n", flashHit("a")+"END\r\n")
	if f := r.flashStats(); f.WriteErrors != 1 || f.Misses != 1 || f.ReadErrors+f.BadChecksums != 0 {
		t.Errorf("the counters are %+v", f)
	}
}

func TestAPageIsNotWrittenWhileItIsRead(t *testing.T) {
	r := newFlashRig(t, ",ext_max_frag=0")
	reader := r.Dial()
	r.Device.Holding = true
	r.expect(reader, "get a\r\n", "")
	r.Device.Holding = false
	for round := range 9 {
		r.sendBuffer(fmt.Sprint("round", round))
	}
	if r.flashStats().PageEvictions == 0 {
		t.Fatal("the page was not evicted")
	}
	r.Device.Resume()
	r.expect(reader, "get a\r\n", flashHit("a")+"END\r\nEND\r\n")
}

func TestAClientMayLeaveWhileItWaits(t *testing.T) {
	r := newFlashRig(t, ",idle_timeout=10")
	r.Device.Holding = true
	r.expect(r.pipe, "get a b\r\n", "")
	r.pipe.HangUp()
	r.advance(12 * time.Second)
	if r.pipe.Closed {
		t.Error("the connection was closed while the device had its memory")
	}
	r.Device.Resume()
	r.advance(0)
	if queued := r.flashStats().QueuedTransfers; !r.pipe.Closed || queued != 0 {
		t.Errorf("closed: %v, with %d transfers", r.pipe.Closed, queued)
	}
}

func TestCompactionDoesNotBlessDamage(t *testing.T) {
	r := newFlashRig(t, "")
	file := r.Device.Files[0]
	file[bytes.Index(file, []byte(flashValue("b")))] ^= 1
	for i := range 5 {
		r.expect(r.pipe, fmt.Sprint("delete filler", i, "\r\n"), "DELETED\r\n")
	}
	r.expect(r.pipe, "extstore compact_under 8\r\n", "OK\r\n")
	r.advance(100 * time.Millisecond)
	r.expect(r.pipe, "get a b c\r\n", flashHit("a")+flashHit("c")+"END\r\n")
	if f := r.flashStats(); f.CompactLost != 1 || f.CompactRescues < 2 {
		t.Errorf("the counters are %+v", f)
	}
}

func TestCompactionFinishesTheBufferOfAPageThatItEvicts(t *testing.T) {
	r := newFlashRig(t, ",ext_max_frag=0 --emulate 1.6.45")
	for round := 0; r.flashStats().PagesFree > 0; round++ {
		r.set(fmt.Sprint("more", round), strings.Repeat("m", 400_000))
		r.advance(time.Second)
	}
	r.expect(r.pipe, "delete filler0\r\nextstore max_frag 0.9\r\n", "DELETED\r\nOK\r\n")
	r.advance(time.Second)
	r.expect(r.pipe, "get a c\r\n", flashHit("a")+flashHit("c")+"END\r\n")
	if f := r.flashStats(); f.PageEvictions != 1 {
		t.Errorf("the counters are %+v", f)
	}
}

func TestHeadersSurviveAPageMove(t *testing.T) {
	r := newFlashRig(t, "")
	const perPage = 1 << 20 / 96
	var sets strings.Builder
	for i := range perPage {
		fmt.Fprintf(&sets, "set k%d 0 0 1 noreply\r\nv\r\n", i)
	}
	for i := range 100 { // room for the rescues
		fmt.Fprintf(&sets, "delete k%d noreply\r\n", i)
	}
	r.expect(r.pipe, sets.String()+"slabs reassign 1 0\r\n", "OK\r\n")
	r.advance(time.Second)
	r.expectStat("slabs_moved", "1")
	r.expect(r.pipe, "get a c\r\n", flashHit("a")+flashHit("c")+"END\r\n")
}

func TestReadsOfFlashDoNotAllocate(t *testing.T) {
	const reads = 200
	r := newRig(t, eagerFlash)
	f := flashRig{rig: r, pipe: r.Dial()}
	f.set("a", flashValue("a"))
	f.sendBuffer("filler")
	request := "get" + strings.Repeat(" a", reads) + "\r\n"
	// The pipe's own growth takes a few.
	if count := testing.AllocsPerRun(5, func() { r.ask(f.pipe, request) }); count > reads/4 || r.flashStats().Gets != 6*reads {
		t.Errorf("%v allocations for %d reads, of %d in all", count, reads, r.flashStats().Gets)
	}
}

func TestDoReadsFlashAtOnce(t *testing.T) {
	r := newFlashRig(t, "")
	r.Device.Holding = true
	for key, want := range map[string]server.Reply{
		"a":       {Status: server.Found, Class: 1, ValueBytes: 1000, Flash: true, FlashBytes: 1060},
		"filler5": {Status: server.Found, Class: 1, ValueBytes: 400_000, Flash: true},
		"small":   {Status: server.Found, Class: 1, ValueBytes: 1},
	} {
		if got := r.Do(0, &server.Request{Op: server.Get, Key: []byte(key)}); got != want {
			t.Errorf("%s: got %+v, want %+v", key, got, want)
		}
	}
}

func TestRestoreOntoFlash(t *testing.T) {
	for _, elided := range []bool{false, true} {
		r := newRigWith(t, eagerFlash+",ext_max_frag=0", func(rt *engine.Runtime) { rt.ElideValues = elided })
		r.Restore(nil, func(yield func(*server.Resident) bool) {
			for _, page := range []int64{9, 8, 7, 6, 5, 4, 3, 2, 1, 9} {
				yield(&server.Resident{Key: fmt.Append(nil, "k", page), ValueBytes: 1000, FlashOffset: page << 21})
			}
		})
		if f := r.flashStats(); f.ObjectsUsed != 7 || f.BytesUsed != 7*1061 || f.PageEvictions+f.BytesWritten != 0 {
			t.Errorf("the counters are %+v", f)
		}
		value := "1" + strings.Repeat("0", 999)
		if elided {
			value = value[:server.KeptValueBytes]
		}
		p, want := r.Dial(), "VALUE k9 0 1000\r\n"+value+"\r\nEND\r\n"
		r.expect(p, "get k2 k9\r\n", want)
		r.expect(p, "extstore max_frag 0.5\r\nextstore compact_under 8\r\n", "OK\r\nOK\r\n")
		r.advance(time.Second)
		r.expect(p, "get k9\r\n", want)
		if r.flashStats().CompactRescues == 0 {
			t.Error("nothing was compacted")
		}
	}
}
