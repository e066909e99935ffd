//go:build linux || darwin

package live_test

import (
	"fmt"
	"log"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/slablab/slablab/server/live"
)

// A test can have a memcached of its own, with nothing to install.
func ExampleStart() {
	srv, err := live.Start("-m", "16")
	if err != nil {
		log.Fatal(err)
	}
	defer srv.Close() //nolint:errcheck // an example

	client := memcache.New(srv.Addr())
	client.Timeout = time.Minute
	if err := client.Set(&memcache.Item{Key: "greeting", Value: []byte("hello")}); err != nil {
		log.Fatal(err)
	}
	item, err := client.Get("greeting")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s, after %s hit\n", item.Value, srv.Stats("")["get_hits"])
	// Output: hello, after 1 hit
}
