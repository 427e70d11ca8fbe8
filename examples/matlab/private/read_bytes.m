function bytes = read_bytes(stream, count)
%READ_BYTES Read exactly COUNT bytes, as a row.

bytes = zeros(1, 0, 'uint8');
while numel(bytes) < count
    try
        more = read(stream, count - numel(bytes), 'uint8');
    catch
        more = [];  % A timeout is an error in some releases, and gives nothing in others.
    end
    if isempty(more)
        error('c2nlos:timeout', ...
            'No positions came in time. Check that the daemon is scanning, and subscribe again.');
    end
    bytes = [bytes, reshape(more, 1, [])]; %#ok<AGROW>
end
end
