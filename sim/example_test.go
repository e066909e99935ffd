package sim_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

// A loop over 8,000 values of 900 bytes fits in 8 MiB with a class of their own
// size, and not with memcached's default classes. For a file, use traces.Open.
func ExampleReplay() {
	var loop []traces.Request
	for i := range 70_000 {
		loop = append(loop, traces.Request{
			TimeNanos: int64(i) * int64(time.Millisecond), Op: traces.Get,
			Key: fmt.Appendf(nil, "user:%04d", i%8000), ValueBytes: 900,
		})
	}
	for _, flags := range [][]string{{"-m", "8"}, {"-m", "8", "-o", "slab_sizes=968"}} {
		config, err := server.ParseConfig(flags...)
		if err != nil {
			log.Fatal(err)
		}
		result, err := sim.Replay(context.Background(), traces.FromSlice(loop), sim.Options{Server: config, Warmup: 10 * time.Second})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%v: miss ratio %.2f, %d items\n", flags, result.MissRatio(), result.Stats.Items)
	}
	// Output:
	// [-m 8]: miss ratio 1.00, 7080 items
	// [-m 8 -o slab_sizes=968]: miss ratio 0.00, 8000 items
}
