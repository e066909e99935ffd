package main

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// nfpm is run at a fixed version, not imported, which keeps its many dependencies out of go.mod.
const nfpm = "github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0"

//go:embed packaging
var packaging embed.FS

// linuxPackage returns a "deb" or an "rpm" of the files that packaging/nfpm.yaml names.
func (r *release) linuxPackage(format, goarch string, files []file) ([]byte, error) {
	dir, err := os.MkdirTemp("", "slablab-dist")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // temporary
	if err := r.layOut(dir, files); err != nil {
		return nil, err
	}
	cmd := goCommand("run", nfpm, "package", "--packager", format, "--target", "package")
	cmd.Dir = dir
	// In both formats a tilde, not a dash, puts 1.0-rc1 before 1.0.
	cmd.Env = append(cmd.Env, "VERSION="+strings.ReplaceAll(r.version, "-", "~"), "ARCH="+goarch,
		"MAINTAINER="+r.maintainer, fmt.Sprint("SOURCE_DATE_EPOCH=", r.date.Unix()))
	if _, err := output(cmd); err != nil {
		return nil, err
	}
	return os.ReadFile(filepath.Join(dir, "package"))
}

// layOut writes packaging and files into dir, with modes and times that do not depend on the builder.
func (r *release) layOut(dir string, files []file) error {
	templates, err := fs.Sub(packaging, "packaging")
	if err == nil {
		err = os.CopyFS(dir, templates)
	}
	modes := map[string]fs.FileMode{}
	for _, f := range files {
		path := filepath.Join(dir, f.path)
		modes[path] = f.mode
		err = errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, f.data, f.mode))
	}
	return errors.Join(err, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == dir {
			return err
		}
		if entry.IsDir() {
			modes[path] = 0o755
		}
		return errors.Join(os.Chmod(path, modes[path]|0o644), os.Chtimes(path, r.date, r.date))
	}))
}
