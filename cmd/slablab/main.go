// Slablab is a memcached-compatible server, and a simulator that replays traces
// through the same code to predict what memcached would do with other settings.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
)

// exitInterrupted is the shell's status for a command that Ctrl-C ended.
const exitInterrupted = 130

func main() { os.Exit(run(os.Args)) }

func run(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// The first signal asks for a tidy stop; a second one kills.
	context.AfterFunc(ctx, stop)

	root := newRootCommand()
	if filepath.Base(args[0]) == "memcached" {
		root.SetArgs(append([]string{"serve"}, args[1:]...))
	} else {
		root.SetArgs(args[1:])
	}
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	if ctx.Err() == nil {
		fmt.Fprintln(os.Stderr, "slablab:", err)
		return 1
	}
	if err == context.Canceled { //nolint:errorlint // a wrapped one says more, and is printed below
		fmt.Fprintln(os.Stderr, "slablab: interrupted")
	} else {
		fmt.Fprintln(os.Stderr, "slablab: interrupted:", err)
	}
	return exitInterrupted
}
