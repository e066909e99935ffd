package cache

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/item"
	"github.com/slablab/slablab/server/internal/slab"
)

func TestItemSizeChoosesTheClass(t *testing.T) {
	for _, c := range []struct {
		flags             string
		valueBytes, class int
	}{{"", 36, 1}, {"", 37, 2}, {"-C", 44, 1}, {"-C", 45, 2}, {"", 21696 - 60, 25}, {"", 21696 - 59, 26}} {
		r := newRig(t, c.flags)
		r.set("k", c.valueBytes)
		equal(t, fmt.Sprintf("class of %d bytes with %q", c.valueBytes, c.flags), r.c.Class(r.peek("k")), c.class)
	}
}

func TestItemLimitIsInclusiveAndAFailedSetDeletes(t *testing.T) {
	r := newRig(t, "")
	r.set("k", 1<<20-60)
	equal(t, "replace", r.store(event.Replace, "k", 0, make([]byte, 1<<20-59)), event.TooLarge)
	equal(t, "length after it", len(r.get("k")), 1<<20-60)
	equal(t, "set", r.store(event.Set, "k", 0, make([]byte, 1<<20-59)), event.TooLarge)
	equal(t, "departures", fmt.Sprint(r.departures(event.FailedStore)), "[k]")
}

func usedChunks(r *rig) string {
	var used []string
	for _, class := range r.stats().Classes {
		if class.UsedChunks > 0 {
			used = append(used, fmt.Sprintf("%d:%d", class.ID, class.UsedChunks))
		}
	}
	return strings.Join(used, " ")
}

func TestChunkedItemsSpanClasses(t *testing.T) {
	r := newRig(t, "")
	r.set("k", 600_000)
	equal(t, "chunks", usedChunks(r), "2:1 31:1 39:1")
	equal(t, "bytes in the largest LRU", r.class(39).ItemBytes, 600_060)

	equal(t, "append", r.store(event.Append, "k", 0, []byte("tail")), event.Stored)
	equal(t, "chunks after append", usedChunks(r), "1:3 2:1 31:1 39:1")
	equal(t, "value", bytes.Equal(r.get("k"), append(valueOf("k", 600_000), "tail"...)), true)
}

func TestAClassAlwaysGetsItsFirstPage(t *testing.T) {
	r := newRig(t, "-m 2 -o slab_automove=0")
	r.fill("a", 3000, 1000)
	r.set("other", 10)
	equal(t, "pages", r.stats().Pages, 3)
}

func TestWithoutEvictionStoresFailButDeadItemsAreReclaimed(t *testing.T) {
	r := newRig(t, "-m 2 -M -o no_lru_crawler,no_lru_maintainer")
	for i := range 2 * 885 {
		r.setFor(keyOf("a", i), 5, 1000)
	}
	equal(t, "store", r.store(event.Set, "a-extra", 0, make([]byte, 1000)), event.NoMemory)
	r.advance(7 * second)
	r.set("a-extra", 1000)
	equal(t, "evictions", r.stats().Evictions, 0)
	equal(t, "failed stores", r.class(12).FailedStores, 1)
}

func TestMemoryPartsAddUp(t *testing.T) {
	r := newRig(t, "-m 8", elided)
	var values int64
	for i, size := range []int{0, 10, 500, 20_000, 700_000} {
		r.set(keyOf("k", i), size)
		values += int64(size)
	}
	var sum MemoryUse
	for _, class := range r.stats().Classes {
		m := class.Memory
		equal(t, "parts", m.ValueBytes+m.KeyBytes+m.HeaderBytes+m.SlackBytes+m.PageTailBytes+m.FreeChunkBytes, int64(class.Pages)*slab.PageBytes)
		sum.ValueBytes += m.ValueBytes
		sum.KeyBytes += m.KeyBytes
	}
	equal(t, "sums", sum, MemoryUse{ValueBytes: values, KeyBytes: 5 * 7})
}

func TestElidedItemsKeepLongKeysAndShortValues(t *testing.T) {
	r := newRig(t, "-m 1024", elided)
	long := strings.Repeat("k", 243)
	r.fill(long, 20_000, 20_000)
	equal(t, "value", string(r.get(keyOf(long, 7))), long[:item.KeptValueBytes])
	equal(t, "pages", r.stats().Pages, 417)
	if r.memory.mappedBytes > 20<<20 {
		t.Errorf("417 pages take %d bytes", r.memory.mappedBytes)
	}
}

func TestCounters(t *testing.T) {
	r := newRig(t, "")
	change := func(value string, request ArithmeticRequest) string {
		r.store(event.Set, "n", 0, []byte(value))
		if result := r.Arithmetic(r.Key([]byte("n")), request); result.Status != event.Stored {
			return result.Status.String()
		}
		return string(r.get("n"))
	}
	up, down := ArithmeticRequest{Delta: 1}, ArithmeticRequest{Delta: 5, Decrement: true}
	for value, want := range map[string]string{
		"99": "100", " +7": "8  ", "5 x": "6  ", "18446744073709551615": "0" + strings.Repeat(" ", 19),
		"18446744073709551616": "non_numeric", "-1": "non_numeric", "1x": "non_numeric", "": "non_numeric", " ": "non_numeric",
	} {
		equal(t, "incr of "+value, change(value, up), want)
	}
	equal(t, "decr", change("12", down), "7 ")
	equal(t, "decr below zero", change("3", down), "0")

	r.store(event.Set, "n", 0, []byte("12"))
	unsent, _ := r.Get(r.Key([]byte("n")))
	r.Arithmetic(r.Key([]byte("n")), down)
	equal(t, "the reply in flight", string(unsent.Value()), "12")
	equal(t, "the new item", string(r.get("n")), "7")
	r.Release(unsent)
}

func TestHashTableDoublesWithoutLosingKeys(t *testing.T) {
	r := newRig(t, "-o hashpower=12")
	r.fill("k", 6145, 1)
	r.c.Step(Expander, r.now)
	equal(t, "growing", r.stats().HashExpanding, true)
	for _, grown := range []bool{false, true} {
		for i := range 6145 {
			if r.get(keyOf("k", i)) == nil {
				t.Fatalf("key %d is lost (grown: %v)", i, grown)
			}
		}
		r.due[Expander] = r.now
		r.advance(second)
	}
	equal(t, "power", r.stats().HashPower, 13)
	equal(t, "bytes", r.stats().HashBytes, 8<<13)
}

func TestDumpsListLiveItemsOnce(t *testing.T) {
	r := newRig(t, "")
	r.fill("a", 500, 10)
	r.fill("b", 300, 1000)
	r.setFor("dead", -1, 10)
	for _, c := range []struct {
		classes []int
		want    int
	}{{nil, 800}, {r.c.AllClasses(), 800}, {[]int{12, 63}, 300}} {
		dump, err := r.c.Dump(c.classes)
		if err != nil {
			t.Fatal(err)
		}
		equal(t, "a crawl meanwhile", r.c.Crawl([]int{1}), ErrCrawlerBusy)
		keys, visits := map[string]bool{}, 0
		for dump.Next(func(it *item.Item) { keys[string(it.Key())] = true; visits++ }) {
		}
		equal(t, "keys", len(keys), c.want)
		equal(t, "visits", visits, c.want)
	}
}
