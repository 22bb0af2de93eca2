package store

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
)

// An archive is a line that names its format; then each record's key and value, each behind its length
// as a varint; then a zero, and the SHA-256 of all before it.
const (
	archiveName    = "tollgate store archive "
	archiveHeading = archiveName + "1\n"
	maxArchived    = 16 << 20 // a key or a value
)

// Scanner visits all the records of something.
type Scanner func(visit func(key, value []byte) error) error

// All returns the scanner of a whole store.
func All(s Store) Scanner {
	return func(visit func(key, value []byte) error) error { return s.Scan(nil, visit) }
}

// Export writes an archive.
func Export(w io.Writer, sources ...Scanner) error {
	sum := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 1<<16)
	_, err := out.WriteString(archiveHeading)
	var b []byte
	for _, source := range sources {
		err = cmp.Or(err, source(func(key, value []byte) error {
			b = append(binary.AppendUvarint(append(binary.AppendUvarint(b[:0], uint64(len(key))), key...), uint64(len(value))), value...)
			_, err := out.Write(b)
			return err
		}))
	}
	if err != nil {
		return err
	}
	if err := cmp.Or(out.WriteByte(0), out.Flush()); err != nil {
		return err
	}
	_, err = w.Write(sum.Sum(nil))
	return err
}

var errBadArchive = errors.New("the archive is damaged or cut short")

// ReadArchive visits an archive's records, and counts them. Only at its end does it know whether they were sound.
func ReadArchive(r io.Reader, visit func(key, value []byte) error) (count int, err error) {
	in, sum := bufio.NewReaderSize(r, 1<<16), sha256.New()
	switch heading, _ := in.ReadSlice('\n'); {
	case string(heading) == archiveHeading:
		sum.Write(heading)
	case bytes.HasPrefix(heading, []byte(archiveName)):
		return 0, errors.New("the archive is in a later format: use the Tollgate that wrote it")
	default:
		return 0, errors.New("this is not a file from tollgate store export")
	}
	field := func() ([]byte, bool) {
		size, err := binary.ReadUvarint(in)
		if err != nil || size > maxArchived {
			return nil, false
		}
		b := make([]byte, size)
		_, err = io.ReadFull(in, b)
		sum.Write(binary.AppendUvarint(nil, size))
		sum.Write(b)
		return b, err == nil
	}
	for ; ; count++ {
		key, whole := field()
		if whole && len(key) == 0 {
			break
		}
		value, alsoWhole := field()
		if !whole || !alsoWhole {
			return count, errBadArchive
		} else if err := visit(key, value); err != nil {
			return count, err
		}
	}
	if rest, _ := io.ReadAll(io.LimitReader(in, sha256.Size+1)); !bytes.Equal(rest, sum.Sum(nil)) {
		return count, errBadArchive
	}
	return count, nil
}

// importMark is there from the first write of an import until the last.
var importMark = Meta.Key(0, "import")

// CheckWhole refuses a store into which an import has been interrupted.
func CheckWhole(s Store) error {
	return s.Scan(importMark, func(_, _ []byte) error { return errUnfinished })
}

var errUnfinished = errors.New("an import into the store was interrupted: run tollgate store import again")

// Import fills a store from an archive, which it checks first. The store must be empty, unless it is to be replaced.
func Import(s Store, archive io.ReadSeeker, replace bool) (count int, err error) {
	if _, err := ReadArchive(archive, func(_, _ []byte) error { return nil }); err != nil {
		return 0, err
	}
	if !replace && CheckWhole(s) == nil {
		if err := s.Scan(nil, func(_, _ []byte) error {
			return errors.New("the store is not empty: add --replace to discard what it holds")
		}); err != nil {
			return 0, err
		}
	}
	batch, size := []Write{{importMark, []byte{Version}}}, 0
	add := func(key, value []byte) (err error) {
		if bytes.Equal(key, importMark) {
			return nil
		}
		if batch, size = append(batch, Write{bytes.Clone(key), value}), size+len(key)+len(value); len(batch) == 2048 || size > 512<<10 {
			err, batch, size = s.Commit(batch), nil, 0
		}
		return err
	}
	_, seekErr := archive.Seek(0, io.SeekStart)
	if err := cmp.Or(seekErr, s.Scan(nil, func(key, _ []byte) error { return add(key, nil) })); err != nil {
		return 0, err
	}
	if count, err = ReadArchive(archive, add); err != nil {
		return count, err
	}
	return count, s.Commit(append(batch, Write{Key: importMark}))
}
