//go:build linux || darwin

package live_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/bradfitz/gomemcache/memcache"
)

// A call is one command and its result. Values are named by short tags, each
// written once; the empty tag is "absent".
type call struct {
	op, key string
	tag     string // written, or read by a get
	applied bool
}

// cacheModel is a register that may empty itself at any moment, as eviction
// does. So "absent" is always a legal answer, but binds what follows: a value
// that was seen to be gone, or replaced, must never be seen again.
var cacheModel = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[string][]porcupine.Operation{}
		for _, operation := range history {
			key := operation.Input.(call).key
			byKey[key] = append(byKey[key], operation)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		held, c := state.(string), input.(call)
		switch {
		case c.op == "get":
			return c.tag == "" || c.tag == held, c.tag
		case c.op == "delete":
			return !c.applied || held != "", ""
		case c.op == "replace" && c.applied:
			return held != "", c.tag
		case c.op == "add" && !c.applied:
			return held != "", held
		case c.applied:
			return true, c.tag
		case c.op == "no memory":
			return true, held
		}
		return true, "" // a replace that found nothing
	},
}

// valueOf repeats a tag to a size that depends on it, so that values spread over
// a few classes, some are chunked, and a torn one is recognised.
func valueOf(tag string) string {
	sizes := []int{900, 900, 5000, 5000, 5000, 30_000, 30_000, 150_000}
	return strings.Repeat(tag+" ", sizes[int(tag[len(tag)-1])%len(sizes)]/(len(tag)+1))
}

func perform(c *memcache.Client, op, key, tag string) (call, error) {
	done := call{op: op, key: key, tag: tag}
	item := &memcache.Item{Key: key, Value: []byte(valueOf(tag))}
	var err error
	switch op {
	case "set":
		err = c.Set(item)
	case "add":
		err = c.Add(item)
	case "replace":
		err = c.Replace(item)
	case "delete":
		err = c.Delete(key)
	case "get":
		done.tag = ""
		if item, err = c.Get(key); err == nil {
			if done.tag, _, _ = strings.Cut(string(item.Value), " "); done.tag == "" || valueOf(done.tag) != string(item.Value) {
				return done, fmt.Errorf("%s holds a torn value of %d bytes: %.40q", key, len(item.Value), item.Value)
			}
		}
	}
	switch done.applied = err == nil; {
	case err == nil, errors.Is(err, memcache.ErrCacheMiss), errors.Is(err, memcache.ErrNotStored):
		return done, nil
	case strings.Contains(err.Error(), "ut of memory"):
		done.op = "no memory"
		return done, nil
	}
	return done, err
}

func TestHistoriesAreLinearizableWhilePagesMove(t *testing.T) {
	for _, release := range []string{"1.6.18", "1.6.45"} {
		t.Run(release, func(t *testing.T) {
			srv := start(t, "--emulate", release, "-m", "10", "-f", "2", "-o", "slab_chunk_max="+map[string]string{"1.6.18": "65536", "1.6.45": "64"}[release])
			const clients, leastCalls, leastMoves = 6, 600, 20
			var stop atomic.Bool
			var calls atomic.Int64
			var running sync.WaitGroup
			histories := make([][]porcupine.Operation, clients)
			began := time.Now()
			for id := range clients {
				c := newMemcacheClient(t, srv.Addr())
				running.Go(func() { histories[id] = runClient(t, c, id, began, &calls, &stop) })
			}
			admin, random := dial(t, "tcp", srv.Addr()), rand.New(rand.NewPCG(1, 1))
			must(t, admin.SetDeadline(time.Now().Add(4*patience)))
			defer running.Wait()
			defer stop.Store(true)
			for !t.Failed() && (calls.Load() < clients*leastCalls || stat(t, srv, "slabs_moved") < leastMoves || stat(t, srv, "evictions") == 0) {
				admin.ask(fmt.Sprintf("slabs reassign -1 %d\r\n", []int{5, 7, 10}[random.IntN(3)]))
				time.Sleep(2 * time.Millisecond)
			}
			stop.Store(true)
			running.Wait()

			history := slices.Concat(histories...)
			t.Logf("%d calls, %d hits, %d evictions, %d pages moved, %d items rescued", len(history),
				stat(t, srv, "get_hits"), stat(t, srv, "evictions"), stat(t, srv, "slabs_moved"), stat(t, srv, "slab_reassign_rescues"))
			if stat(t, srv, "get_hits") < len(history)/20 {
				t.Error("too few hits for the check to mean much")
			}
			if !porcupine.CheckOperations(cacheModel, history) {
				t.Error("the history is not linearizable")
			}
		})
	}
}

func runClient(t *testing.T, c *memcache.Client, id int, began time.Time, calls *atomic.Int64, stop *atomic.Bool) (history []porcupine.Operation) {
	ops := []string{"get", "get", "get", "get", "set", "set", "set", "add", "replace", "delete"}
	random := rand.New(rand.NewPCG(uint64(id), 2))
	for i := 0; !stop.Load(); i++ {
		// Half of the calls fight over a few keys; the rest fill memory.
		key := fmt.Sprint("key", random.IntN([]int{4, 1000}[i%2]))
		called := time.Since(began)
		done, err := perform(c, ops[random.IntN(len(ops))], key, fmt.Sprintf("%d-%d", id, i))
		if err != nil {
			t.Error(err)
			break
		}
		history = append(history, porcupine.Operation{ClientId: id, Input: done, Call: int64(called), Return: int64(time.Since(began))})
		calls.Add(1)
	}
	return history
}

func TestTheModelRejectsWhatEvictionCannotExplain(t *testing.T) {
	set := func(tag string) call { return call{op: "set", tag: tag, applied: true} }
	get := func(tag string) call { return call{op: "get", tag: tag} }
	for name, c := range map[string]struct {
		calls []call
		legal bool
	}{
		"eviction":     {[]call{set("a"), get("a"), get("")}, true},
		"stale value":  {[]call{set("a"), set("b"), get("a")}, false},
		"resurrection": {[]call{set("a"), get(""), get("a")}, false},
		"undeleted":    {[]call{set("a"), {op: "delete", applied: true}, get("a")}, false},
		"phantom":      {[]call{{op: "add", tag: "a"}}, false},
	} {
		var history []porcupine.Operation
		for i, input := range c.calls {
			history = append(history, porcupine.Operation{Input: input, Call: int64(2 * i), Return: int64(2*i + 1)})
		}
		if got := porcupine.CheckOperations(cacheModel, history); got != c.legal {
			t.Errorf("%s: legal is %v", name, got)
		}
	}
}
